"""Whether a request came through a proxy. Without keys, such a request could be anybody's.

A proxy need not say that it is one: nginx, as it comes, sends the loopback address as `Host` and adds
no header. So on Linux the program at the other end of the connection is looked up as well.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cachetools import TTLCache, cached
from starlette.datastructures import Headers
from starlette.types import Scope

HEADERS = ("forwarded", "via", "x-forwarded-", "x-real-ip", "x-original-", "x-envoy-", "cf-", "cdn-loop")
PROGRAMS = (
    *("apache2", "caddy", "envoy", "haproxy", "httpd", "lighttpd", "nginx", "openresty", "squid", "traefik"),
    *("cloudflared", "frpc", "hitch", "ngrok", "rinetd", "socat", "stunnel", "systemd-socket-"),
)


def is_proxied(scope: Scope) -> bool:
    if any(name.startswith(HEADERS) for name in Headers(scope=scope)):
        return True
    if scope.get("http_version") == "1.0":  # which hardly anything but nginx still speaks
        return True
    return sys.platform == "linux" and _held_by_a_proxy(scope["client"][1], scope["server"][1])


@cached(TTLCache(10_000, 1))  # Linux gives a pair of ports to no other connection within a second
def _held_by_a_proxy(client_port: int, server_port: int) -> bool:
    proxies = _running_proxies()
    return bool(proxies) and any(
        _holds(proxy, user, inode) for user, inode in _sockets(client_port, server_port) for proxy in proxies
    )


def _running_proxies() -> list[Path]:
    """Without those that only start the others, which as a rule are root's."""
    parents = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended
            if (process / "comm").read_text(errors="replace").startswith(PROGRAMS):
                _, parent, *_ = (process / "stat").read_text(errors="replace").rpartition(")")[2].split()
                parents[process] = parent
    return [process for process in parents if process.name not in parents.values()]


def _sockets(local_port: int, remote_port: int) -> Iterator[tuple[str, str]]:
    """The user and the inode of each socket between these ports."""
    for table in Path("/proc/net").glob("tcp*"):
        for line in table.read_text().splitlines():
            if f":{local_port:04X} " in line:
                _, local, remote, *_, user, _, inode = line.split()[:10]
                if local.endswith(f":{local_port:04X}") and remote.endswith(f":{remote_port:04X}"):
                    yield user, inode


def _holds(process: Path, user: str, inode: str) -> bool:
    """The sockets of another user's process are hidden, so there any socket of that user counts."""
    try:
        return any(_target(file) == f"socket:[{inode}]" for file in (process / "fd").iterdir())
    except PermissionError:
        with suppress(OSError):
            status = (process / "status").read_text(errors="replace")
            return f"\nUid:\t{user}\t" in status
    except OSError:
        pass
    return False


def _target(link: Path) -> str:
    try:
        return str(link.readlink())
    except FileNotFoundError:  # closed meanwhile
        return ""

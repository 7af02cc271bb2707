"""What `ODNOW_REDIS_URL` says. No error here repeats any part of it, since any part could be a password."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from redis.asyncio import BlockingConnectionPool
from redis.asyncio.connection import parse_url
from redis.exceptions import RedisError

SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
SENTINEL_PORT = 26379
ESCAPE = "In a password write / as %2F, ? as %3F, # as %23, [ as %5B and ] as %5D"


@dataclass(frozen=True)
class Address:
    options: dict[str, Any] = field(repr=False)  # of redis-py's pool
    sentinels: tuple[tuple[str, int], ...] = ()
    primary: str = ""  # the name that the sentinels know it by
    sentinel_options: dict[str, Any] = field(default_factory=dict, repr=False)


def address_of(url: str) -> Address:
    scheme, _, rest = url.partition("://")
    if scheme not in SCHEMES:
        raise ValueError(f"it must start with one of {', '.join(f'{known}://' for known in SCHEMES)}")
    if scheme.endswith("+sentinel"):
        return _by_sentinels(scheme.removesuffix("+sentinel"), rest)
    return Address(_options(url))


def _by_sentinels(scheme: str, rest: str) -> Address:
    """From `[USER:PASSWORD@]HOST[:PORT],HOST[:PORT]/PRIMARY[/DB][?OPTIONS]`."""
    place, _, path = rest.partition("/")
    path, _, query = path.partition("?")
    login, _, hosts = place.rpartition("@")
    primary, _, database = path.partition("/")
    options = _options(f"{scheme}://{login}@primary/{database}?{query}", "sentinel_")
    sentinels = [_split(f"{scheme}://{host}") for host in hosts.split(",")]
    if not primary or "@" in primary or not all(one.hostname for one in sentinels):
        raise ValueError(f"give the sentinels and the primary's name, as in HOST:26379,HOST/NAME. {ESCAPE}")
    own = {name: value for name, value in options.items() if name.startswith("ssl_")}
    own |= {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    return Address(
        options,
        tuple((one.hostname or "", one.port or SENTINEL_PORT) for one in sentinels),
        unquote(primary),
        own | {"ssl": scheme == "rediss"},
    )


def _split(url: str) -> SplitResult:
    """One of these signs ends the password early, and the rest of it is then taken for a port or a path."""
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        raise ValueError(f"its host and port cannot be read. {ESCAPE}") from None
    database = "" if parts.scheme == "unix" else parts.path.strip("/")
    if parts.fragment or "@" in parts.query.partition("=")[0] or not (database or "0").isdecimal():
        raise ValueError(f"only a database's number and options may follow the host. {ESCAPE}")
    return parts


def _options(url: str, other_login: str = "") -> dict[str, Any]:
    _split(url)
    try:
        options: dict[str, Any] = dict(parse_url(url))
        others = (f"{other_login}username", f"{other_login}password") if other_login else ()
        own = {name: value for name, value in options.items() if name not in others}
        BlockingConnectionPool(**own).make_connection()  # type: ignore[no-untyped-call]
    except (TypeError, ValueError, RedisError):
        raise ValueError(f"an option after the ? is unknown, or has a wrong value. {ESCAPE}") from None
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in options and not Path(options[name]).is_file():
            raise ValueError(f"the file that {name} names is not there")
    return options

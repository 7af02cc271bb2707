"""The service behind a real nginx: with the example in `deploy/nginx`, and with the least that would work."""

import os
import re
import ssl
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from odnow_service import proxies
from tests.live import (
    Network,
    Process,
    certificate,
    counts,
    fork_files,
    free_port,
    next_of,
    odnow,
    tool,
    until,
    written,
    zipped,
)

EXAMPLE = Path(__file__).parents[2] / "deploy/nginx/odnow.conf"
TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextmanager
def nginx(folder, servers, url, master="off"):
    """With a master, and as root, its workers run as another user."""
    folders = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in TEMPORARY)
    (settings := folder / "nginx.conf").write_text(
        f"daemon off; master_process {master}; pid {folder}/nginx.pid; events {{}}\n"
        f"http {{ access_log off; {folders}\n{servers} }}"
    )
    with Process([tool("nginx"), "-e", "stderr", "-c", settings], folder / "nginx.log") as process:
        try:
            until(lambda: process.popen.poll() is not None or httpx.get(url, verify=False))
            assert process.popen.poll() is None, process.log.read_text()
            yield
        finally:
            process.stop()


ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who holds a connection")
SILENT = "proxy_http_version 1.1; proxy_set_header Connection $http_connection;"


def hide_sockets(monkeypatch):
    """As Linux does from all but root, if the process is another user's."""
    listed = Path.iterdir

    def iterdir(folder):
        if folder.match("/proc/*/fd") and os.getuid() == 0:
            raise PermissionError
        return listed(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)


@pytest.mark.parametrize(
    ("lines", "master"),
    [
        pytest.param("", "on", id="as it comes"),
        pytest.param(SILENT, "on", id="adding nothing", marks=ON_LINUX),
        pytest.param(SILENT, "off", id="adding nothing, as the same user", marks=ON_LINUX),
    ],
)
def test_without_keys_nothing_is_served_through_a_proxy(start, tmp_path, monkeypatch, lines, master):
    if not lines:  # which is known on every system
        monkeypatch.setattr(proxies, "PROGRAMS", ())
    elif master == "on":
        hide_sockets(monkeypatch)
    direct, port = Network(url := start()).push(), free_port()
    upgrade = "proxy_set_header Upgrade $http_upgrade;"
    server = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {url}; {upgrade} {lines} }} }}"
    with nginx(tmp_path, server, outer := f"http://127.0.0.1:{port}", master):
        fork = Network(outer)
        for method, path in (("DELETE", fork.root), ("PUT", fork.root), ("GET", "status"), ("GET", outer)):
            refusal = fork.request(method, path)
            assert (refusal.status_code, "ODNOW_ADMIN_KEYS" in refusal.text) == (403, True)
        with pytest.raises(InvalidStatus, match=r"40[03]"), connect(fork.stream_url()):
            pass
        assert Network(url).json("status") == direct.json("status")


@pytest.mark.slow
def test_the_example_serves_keys_websockets_and_a_prefix_over_tls(start, tmp_path, monkeypatch):
    inner, port = start(worker=True, admin_keys="admin", root_path="/odnow"), free_port()
    cert, _ = certificate(tmp_path)
    servers = EXAMPLE.read_text().replace("127.0.0.1:8000", inner.removeprefix("http://"))
    servers = servers.replace("listen 443", f"listen 127.0.0.1:{port}").replace(
        "/etc/odnow/tls", str(tmp_path)
    )
    with nginx(tmp_path, servers, site := f"https://127.0.0.1:{port}"):
        url, files = f"{site}/odnow", fork_files(methods=["fixed"])
        fork = Network(url, key="admin")
        assert Network(url).put(fork.root, content=zipped(files)).status_code == 401
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        assert odnow("push", written(files, tmp_path / "fork"), "--url", url, key="admin").returncode == 0

        headers = {"Authorization": "Bearer admin", "Cookie": "x" * 60_000}
        trust = ssl.create_default_context(cafile=cert)
        with connect(fork.stream_url(), additional_headers=headers, ssl=trust, max_queue=None) as stream:
            fork.feed(counts(40))
            assert next_of("window", stream) == fork.settle().windows()[0]
        assert fork.post("counts", content=b"[]".ljust(60 << 20)).status_code == 200

        asked = fork.post("variability", json={"start": "06:00", "end": "07:00"})
        assert fork.json(site + asked.headers["location"])["id"] == asked.json()["id"]
        for page in (f"{url}/docs", f"{url}/"):
            links = re.findall(r"""(?:href=|src=|url: )["']([^"'#]+)""", fork.get(page).text)
            links = [httpx.URL(page).join(link) for link in links if not link.startswith("data:")]
            assert len(links) >= 4
            assert [link for link in links if fork.get(link).status_code != 200] == []
        assert fork.json(f"{url}/openapi.json")["servers"] == [{"url": "/odnow"}]

"""The limits that take long to reach, at their default values, on a real process whose memory is capped."""

import base64
import io
import resource
import socket
import time
from collections import Counter
from contextlib import ExitStack

import h5py
import httpx
import pytest

from odnow_service.config import Config
from odnow_service.guard import BODY_STALL_S
from odnow_service.routes.exports import MOST_OMX_CELLS
from tests.live import SIX, Network, counts, fork_files, until, zipped
from tests.service.test_limits import capped_service, refusal

DEFAULT = Config.model_construct()

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with capped_service(tmp_path_factory.mktemp("limits"), workers=1, admin_keys="admin,other") as url:
        yield url


def opened(url, request, buffer_bytes=None):
    link = socket.socket()
    link.settimeout(120)
    if buffer_bytes:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
    link.connect(("127.0.0.1", httpx.URL(url).port))
    link.sendall(request)
    return link


def request(line, *headers, key="admin"):
    lines = (f"{line} HTTP/1.1", "Host: localhost", f"Authorization: Bearer {key}", *headers, "", "")
    return "\r\n".join(lines).encode()


def subscription(name, query=""):
    nonce = f"Sec-WebSocket-Key: {base64.b64encode(bytes(16)).decode()}"
    upgrade = ("Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13", nonce)
    return request(f"GET /v1/networks/{name}/stream?{query}", *upgrade)


def subscribers(network, url):
    lines = network.get(f"{url}/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("odnow_subscribers "))


def with_zones(count, name="{}"):
    """The fork, and zones that no trip uses, with their ids written by a pattern."""
    files = fork_files(methods=["fixed"])
    files["node.csv"] += "".join(f"z{i},{i},-1,{name.format(i)}\n" for i in range(count - 4))
    return files


def test_a_stalled_body_and_a_subscriber_that_does_not_read(url):
    """Together, as both only wait."""
    fork = Network(url, "deaf", "admin").push(with_zones(100, "{}" + "x" * 10_000))
    began = time.monotonic()
    with (
        opened(url, request("POST /v1/networks/deaf/counts", "Content-Length: 100") + b"{") as stalled,
        opened(url, subscription("deaf", "after=0&flows=columns"), 4096),
    ):
        until(lambda: subscribers(fork, url) == 1)
        fork.feed(counts(90))
        until(lambda: subscribers(fork, url) == 0)
        assert time.monotonic() - began > DEFAULT.slow_subscriber_seconds
        assert stalled.recv(12) == b"HTTP/1.1 408"
        assert time.monotonic() - began > BODY_STALL_S
    fork.delete(fork.root)


def test_omx_size(url):
    zones = 1000
    fork, most = Network(url, "wide", "admin").push(with_zones(zones)), MOST_OMX_CELLS // zones**2
    fork.feed(counts(5 * most + 60))
    windows = fork.settle().windows(flows="none")
    whole = fork.get("od.omx", params={"end": windows[most - 1]["end"]}).raise_for_status()
    with h5py.File(io.BytesIO(whole.content)) as file:
        assert sum(matrix.size for matrix in file["data"].values()) == MOST_OMX_CELLS
    assert "Narrow" in refusal(fork.get("od.omx", params={"end": windows[most]["end"]}))
    fork.delete(fork.root)


def test_subscribers(url):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    fork = Network(url, "watched", "admin").push(methods=["fixed"])
    fork.feed(counts(40))
    last = fork.settle().json("windows/latest")["seq"]
    with ExitStack() as stack:
        links = []
        for _ in range(DEFAULT.max_subscribers):
            links.append(stack.enter_context(opened(url, subscription("watched", f"after={last}"))))
            assert links[-1].recv(12) == b"HTTP/1.1 101"
        with opened(url, subscription("watched")) as one_too_many:
            assert b"ODNOW_MAX_SUBSCRIBERS" in one_too_many.makefile("rb").read()
        fork.feed(counts(5, SIX + 2400))
        for link in links:
            heard = b""
            while b'{"type":"window"' not in heard:
                heard += link.recv(65_536) or pytest.fail("a subscriber was dropped")
    until(lambda: subscribers(fork, url) == 0)
    fork.delete(fork.root)


def test_networks(url):
    client, data = Network(url, key="admin"), zipped(fork_files())
    names = [f"{url}/v1/networks/n{number}" for number in range(DEFAULT.max_networks + 1)]
    answers = [client.put(name, content=data) for name in names]
    assert Counter(answer.status_code for answer in answers[:-1]) == {201: DEFAULT.max_networks}
    assert "ODNOW_MAX_NETWORKS" in answers[-1].json()["detail"]
    assert client.put(names[0], content=data).status_code == 200
    assert client.get(f"{url}/readyz").status_code == 200
    assert client.get(f"{url}/metrics").text.count("odnow_roll_seconds{") == DEFAULT.max_networks

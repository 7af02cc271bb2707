"""The limits that take long to reach, at their default values, on a real process whose memory is capped."""

import asyncio
import base64
import io
import json
import resource
import socket
import time
from collections import Counter

import h5py
import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from odnow_service.config import Config
from odnow_service.guard import BODY_STALL_S
from odnow_service.routes.exports import MOST_OMX_CELLS
from tests.live import PATIENCE_S, SIX, Network, counts, fork_files, until, zipped
from tests.service.test_limits import capped_service, refusal

DEFAULT = Config.model_construct()
KEY = {"Authorization": "Bearer admin"}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def _service(tmp_path_factory):
    with capped_service(tmp_path_factory.mktemp("limits"), workers=1, admin_keys="admin") as url:
        yield url


@pytest.fixture
def url(_service):
    """Of a service without networks."""
    with httpx.Client(base_url=_service, headers=KEY, timeout=60) as client:
        for network in client.get("/v1/networks").json()["networks"]:
            client.delete(f"/v1/networks/{network['name']}").raise_for_status()
    return _service


def opened(url, request, buffer_bytes=None):
    link = socket.socket()
    link.settimeout(120)
    if buffer_bytes:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
    link.connect(("127.0.0.1", httpx.URL(url).port))
    link.sendall(request)
    return link


def request(line, *headers):
    lines = (f"{line} HTTP/1.1", "Host: localhost", "Authorization: Bearer admin", *headers, "", "")
    return "\r\n".join(lines).encode()


def subscription(name, query):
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


def test_omx_size(url):
    zones = 1000
    fork, most = Network(url, "wide", "admin").push(with_zones(zones)), MOST_OMX_CELLS // zones**2
    fork.feed(counts(5 * most + 60))
    windows = fork.settle().windows(flows="none")
    whole = fork.get("od.omx", params={"end": windows[most - 1]["end"]}).raise_for_status()
    with h5py.File(io.BytesIO(whole.content)) as file:
        assert sum(matrix.size for matrix in file["data"].values()) == MOST_OMX_CELLS
    assert "Narrow" in refusal(fork.get("od.omx", params={"end": windows[most]["end"]}))


def test_subscribers(url):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    fork = Network(url, "watched", "admin").push(methods=["fixed"])
    fork.feed(counts(40))
    last = fork.settle().json("windows/latest")["seq"]

    async def subscribe(streams):
        stream_url = fork.stream_url(f"after={last}&flows=none")
        patient = {"open_timeout": PATIENCE_S, "ping_interval": None, "max_queue": None, "proxy": None}
        streams.append(await connect(stream_url, additional_headers=KEY, **patient))

    async def first_window(stream):
        while (message := json.loads(await stream.recv()))["type"] != "window":
            pass
        return message["seq"]

    async def crowd():
        streams = []
        try:
            for _ in range(DEFAULT.max_subscribers // 100):
                await asyncio.gather(*(subscribe(streams) for _ in range(100)))
            with pytest.raises(InvalidStatus, match="429"):
                await subscribe(streams)
            await asyncio.to_thread(fork.feed, counts(5, SIX + 2400))
            return await asyncio.wait_for(asyncio.gather(*map(first_window, streams)), PATIENCE_S)
        finally:
            for stream in streams:
                stream.transport.abort()

    assert asyncio.run(crowd()) == [last + 1] * DEFAULT.max_subscribers
    until(lambda: subscribers(fork, url) == 0)


def test_networks(url):
    client, data = Network(url, key="admin"), zipped(fork_files())
    names = [f"{url}/v1/networks/n{number}" for number in range(DEFAULT.max_networks + 1)]
    answers = [client.put(name, content=data) for name in names]
    assert Counter(answer.status_code for answer in answers[:-1]) == {201: DEFAULT.max_networks}
    assert "ODNOW_MAX_NETWORKS" in answers[-1].json()["detail"]
    assert client.put(names[0], content=data).status_code == 200
    assert client.get(f"{url}/readyz").status_code == 200
    assert client.get(f"{url}/metrics").text.count("odnow_roll_seconds{") == DEFAULT.max_networks

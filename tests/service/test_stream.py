import base64
import json
import socket
from contextlib import contextmanager

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.live import PATIENCE_S, SIX, Network, counts, fork_files, next_of, until


def test_a_subscriber_gets_what_it_missed_and_then_each_window_once(start):
    fork = Network(start(worker=True)).push(methods=["fixed"])
    seen = []
    for hour in range(2):
        fork.feed(counts(30, SIX + 3600 * hour))
        fork.settle()
        with connect(fork.stream_url(f"after={len(seen)}"), max_queue=None) as stream:
            fork.feed(counts(30, SIX + 3600 * hour + 1800))
            last = fork.settle().json("windows/latest")["seq"]
            seen += [next_of("window", stream) for _ in range(last - len(seen) - hour)]
    assert seen == fork.windows()[:-1]


def test_without_after_a_subscriber_starts_from_now_and_may_do_without_flows(start):
    fork = Network(start(worker=True)).push(methods=["fixed"])
    fork.feed(counts(40))
    last = fork.settle().json("windows/latest")["seq"]
    with connect(fork.stream_url("flows=none"), max_queue=None) as stream:
        assert json.loads(stream.recv()) == {"type": "nowcast", **fork.json("nowcast", flows="none")}
        assert next_of("status", stream)["methods"]["fixed"]["seq"] == last
        fork.feed(counts(5, SIX + 2400))
        assert next_of("window", stream) == fork.json("windows", after=last, flows="none")["windows"][0]
        fork.delete(fork.root)
        with pytest.raises(ConnectionClosed, match="4404"):
            next_of("window", stream)


@contextmanager
def deaf_subscriber(url):
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        deaf.sendall(
            b"GET /v1/networks/fork/stream?after=0 HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\n"
            b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: %s\r\n\r\n"
            % base64.b64encode(bytes(16))
        )
        yield


def test_a_subscriber_that_stops_reading_holds_up_no_other_and_is_dropped(start):
    patient = start(worker=True, slow_subscriber_seconds=2 * PATIENCE_S)
    impatient = start(slow_subscriber_seconds=0.2)
    files = fork_files(methods=["fixed"])
    wordy = "x" * 100_000  # so that a few windows fill the socket's buffers
    for zone in "ABCD":
        files["node.csv"] = files["node.csv"].replace(f",{zone}\n", f",{zone}{wordy}\n")
        files["prior.csv"] = files["prior.csv"].replace(f"{zone},", f"{zone}{wordy},")
    fork = Network(patient).push(files)

    def subscribers(url, count):
        return f"odnow_subscribers {count}" in fork.get(f"{url}/metrics").text

    with (
        deaf_subscriber(patient),
        deaf_subscriber(impatient),
        connect(fork.stream_url("after=0"), max_queue=None, max_size=None) as keen,
    ):
        until(lambda: subscribers(patient, 2) and subscribers(impatient, 1))
        fork.feed(counts(90))
        assert [next_of("window", keen)["seq"] for _ in range(10)] == [*range(1, 11)]
        until(lambda: subscribers(impatient, 0))

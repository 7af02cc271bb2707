"""A process that cannot do its work says so, and says why."""

import re
import sys
import time
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

from odnow.store import codec, keys
from odnow.store.heartbeats import BUSY_S, Heartbeat, why_stalled
from odnow_service import hub
from odnow_workers import probes, scenarios
from tests.live import Network, Process, counts, environment, free_port, next_of, odnow, start_worker, until
from tests.relay import Relay
from tests.replicas import Redis

MANUAL = Path(__file__).parents[2] / "docs/operations.md"


def test_a_backlog_that_no_worker_takes_shows_with_its_cause_and_posts_are_still_taken(start, monkeypatch):
    fork = Network(url := start()).push(methods=["fixed"])
    assert "stalled" not in fork.json("status") | fork.json(f"{url}/readyz")
    fork.feed(counts(5))
    for answer in (fork.json("status"), fork.json(f"{url}/readyz")):
        assert "no worker of this release is running" in answer["stalled"]

    monkeypatch.setattr("odnow_workers.worker.BEAT_S", 0.05)
    monkeypatch.setattr(scenarios.Scenarios, "get", lambda *_: 1 / 0)
    start(worker=True)
    until(lambda: "See `job failed`" in fork.json("status").get("stalled", ""))


def test_a_backlog_is_stalled_only_if_no_worker_will_get_to_it():
    idle, broken = Heartbeat(), Heartbeat("the store is full")
    long_busy = Heartbeat(job="other/fixed", busy_s=BUSY_S + 1)
    assert why_stalled([], []) is None
    assert why_stalled([broken, long_busy, idle], ["fork/fixed"]) is None
    assert why_stalled([long_busy], ["other/fixed"]) is None
    assert "Add workers" in why_stalled([broken, long_busy], ["fork/fixed"])
    assert "full" in why_stalled([broken], ["fork/fixed"])


def test_an_api_is_not_ready_for_newer_data_and_is_ready_for_reads_of_a_full_store(start, server):
    fork = Network(url := start()).push()
    server.redis.config_set("maxmemory", 1)
    assert [fork.get(f"{url}/readyz{query}").status_code for query in ("", "?writes=false")] == [503, 200]
    server.redis.config_set("maxmemory", 0)
    server.redis.hset(keys.network("fork").head, "format", codec.FORMAT + 1)
    assert "Upgrade odnow" in fork.get(f"{url}/readyz?writes=false").json()["detail"]


def test_an_api_whose_stream_has_stopped_is_not_healthy(start, monkeypatch):
    monkeypatch.setattr(hub.Hub, "_hear", lambda *_: 1 / 0)
    url = start()
    until(lambda: httpx.get(f"{url}/healthz").status_code == 503)


def test_a_worker_that_is_stuck_is_not_healthy():
    pulse = probes.Pulse("", time.monotonic() - probes.STUCK_S - 1)
    assert [pulse.answer(path)[0] for path in ("/healthz", "/readyz", "/")] == [503, 503, 404]


@pytest.mark.slow
def test_a_worker_on_a_silent_link_says_so_recovers_and_can_be_stopped(start, tmp_path):
    port = free_port()

    def ready():
        return httpx.get(f"http://127.0.0.1:{port}/readyz").json()

    with (
        Redis(tmp_path / "store") as server,
        Relay(server.port) as relay,
        start_worker(tmp_path, relay, options=["--probe-port", port]) as worker,
    ):
        fork = Network(start(redis_url=server.url)).push(methods=["fixed"])
        until(lambda: ready() == {"status": "ok"})
        for recovers in (True, False):
            relay.dark = True
            relay.silence()
            until(lambda: ready() == {"detail": "the store does not answer"})
            assert httpx.get(f"http://127.0.0.1:{port}/healthz").status_code == 200
            if recovers:
                fork.feed(counts(40))
                relay.dark = False
                assert fork.settle().windows()
                until(lambda: ready() == {"status": "ok"})
        assert worker.stop() == 0
        assert "the store does not answer" in worker.log.read_text()


@pytest.mark.slow
def test_a_worker_stops_on_a_signal_where_the_event_loop_takes_no_handlers(server, tmp_path):
    """As on Windows."""
    script = (
        "import asyncio, sys; from odnow_cli.main import main; "
        "del asyncio.SelectorEventLoop.add_signal_handler; sys.argv[1:] = ['worker']; main()"
    )
    env = environment(redis_url=server.url)
    with Process([sys.executable, "-c", script], tmp_path / "worker.log", env) as worker:
        until(lambda: "worker ready" in worker.log.read_text() or worker.popen.poll() is not None)
        assert worker.stop() == 0


@pytest.mark.slow
@pytest.mark.parametrize("left_out", ["", " +info"])
def test_the_acl_line_of_the_manual_is_enough_for_everything(start, tmp_path, left_out):
    line = re.search(r"(?m)^ACL SETUSER .*", MANUAL.read_text())[0].replace(left_out, "")
    with Redis(tmp_path / "store") as server:
        server.redis.execute_command(*line.replace("PASSWORD", "s3/cret").split())
        store_url = server.url.replace("//", "//odnow:s3%2Fcret@")
        fork = Network(url := start(worker=True, redis_url=store_url)).push(methods=["fixed"])
        with connect(fork.stream_url(), max_queue=None) as stream:
            fork.feed(counts(40))
            assert next_of("window", stream) == fork.settle().windows()[0]
        metrics = fork.get(f"{url}/metrics").text
        assert ("odnow_store_up 1" in metrics, "odnow_workers 1" in metrics) == (True, True)
        assert ("odnow_store_bytes" in metrics) == (not left_out)
        for command in (["backup"], ["restore", "--replace"]):
            assert odnow(*command, tmp_path / "backup.zip", redis_url=store_url).returncode == 0
        assert fork.delete(fork.root).status_code == 204
        refused = {entry["object"] for entry in server.redis.acl_log()}
        assert refused <= {"config|get", "info"}

        server.redis.execute_command("ACL", "SETUSER", "odnow", "resetchannels")
        until(lambda: "ACL refuses" in fork.get(f"{url}/readyz").text)


@pytest.mark.slow
def test_a_password_with_a_slash_never_reaches_the_output():
    for command in ("serve", "worker"):
        done = odnow(command, redis_url="redis://:open/sesame@127.0.0.1:1")
        assert (done.returncode, "%2F" in done.stderr) == (2, True)
        assert not re.search("open|sesame|Traceback", done.stderr + done.stdout)

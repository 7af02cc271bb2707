"""`odnow serve` and its companions as real processes."""

import csv
import json
import signal
import time
from importlib.metadata import version

import psutil
import pytest
from typer.testing import CliRunner
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from odnow.model.errors import InputError
from odnow.store import keys
from odnow_cli.main import app
from odnow_cli.running.supervisor import serving
from odnow_service.config import Config
from tests.live import (
    Network,
    Serve,
    Server,
    as_csv,
    counts,
    fork_files,
    next_of,
    odnow,
    start_worker,
    until,
    written,
)

METHODS = ("fixed", "free", "recursive")
LABELS, FIGURES = ("o_zone_id", "d_zone_id", "start", "end", "finalized"), ("volume", "lower", "upper")


def as_row(fields):
    return [fields[key] for key in LABELS] + [float(fields[key]) for key in FIGURES]


def flat(windows):
    return [as_row(window | flow) for window in windows for flow in window["flows"]]


def estimated(scenario, readings, out, method):
    done = odnow("estimate", scenario, readings, "--out", out, "--method", method)
    assert done.returncode == 0, done.stderr
    with (out / "od.csv").open() as file:
        return [as_row(row) for row in csv.DictReader(file) if row["finalized"]]


def streamed(network, method, count):
    url, key = (
        network.stream_url(f"after=0&method={method}"),
        {"Authorization": network.headers["authorization"]},
    )
    with connect(url, additional_headers=key, max_queue=None) as stream:
        return [next_of("window", stream) for _ in range(count)]


def family(serve):
    return psutil.Process(serve.popen.pid).children(recursive=True)


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


def test_a_day_of_counts_gives_the_same_windows_by_rest_websocket_and_estimate(tmp_path):
    files = fork_files(observation_seconds=600, departure_seconds=1800, roll_seconds=1800, methods=["fixed"])
    rows = [row for i, row in enumerate(counts(24 * 60, step=600)) if i % 41 != 40]  # a few are lost
    written(files | {"counts.csv": as_csv(rows)}, tmp_path / "fork")
    with Serve(tmp_path) as serve:
        fork = Network(serve.ready().url).push(files)
        with connect(fork.stream_url("after=0"), max_queue=None) as stream:
            for low in range(0, len(rows), 7):
                fork.feed(rows[low : low + 7])
            expected = estimated(tmp_path / "fork", tmp_path / "fork/counts.csv", tmp_path / "out", "fixed")
            windows = fork.settle().windows()
            assert len(windows) >= 45
            assert flat(windows) == expected
            assert [next_of("window", stream) for _ in windows] == windows
            children = family(serve)
            assert serve.stop() == 0
            with pytest.raises(ConnectionClosed, match="1012"):
                next_of("window", stream)
        assert len(children) == 2
        assert gone(children)
    address, *logs = sorted(serve.log.read_text().splitlines())
    assert serve.url in address
    assert {json.loads(line)["level"] for line in logs} == {"INFO"}


@pytest.mark.slow
def test_real_counts_pushed_and_replayed_give_each_method_the_windows_of_estimate(shared, tmp_path):
    # Without the history, which every process would have to learn from, and only the morning.
    files = {file.name: file.read_text() for file in (shared / "cases/tollway").glob("*.*")}
    header, *rows = files["counts.csv"].splitlines(keepends=True)
    files["counts.csv"] = header + "".join(row for row in rows if row.split(",")[1] < "2022-02-26 09")
    case = written(files, tmp_path / "tollway")
    with Serve(tmp_path, "--workers", 2, admin_keys="admin", feed_keys="feed") as serve:
        url = serve.ready().url
        assert odnow("push", case, "--url", url, key="admin").returncode == 0
        replayed = odnow("replay", "tollway", case / "counts.csv", "--url", url, key="feed")
        assert "0 duplicates, 0 late, 0 rejected" in replayed.stdout
        tollway = Network(url, "tollway", "admin")
        for method in METHODS:
            expected = estimated(case, case / "counts.csv", tmp_path / method, method)
            windows = tollway.settle(1200).windows(method=method)
            assert flat(windows) == expected != []
            assert streamed(tollway, method, len(windows)) == windows


def test_readings_survive_kill_9_of_everything_and_a_second_serve_is_refused(tmp_path):
    with Serve(tmp_path, "--workers", 0) as serve:
        fork = Network(serve.ready().url).push()
        with (
            pytest.raises(InputError, match="in use by another"),
            serving(Config(), tmp_path / "data", port=0),
        ):
            pass

        assert fork.feed(counts(10))["accepted"] == 50
        (store,) = family(serve)
        store.kill()
        until(lambda: gone([store]))
        assert serve.ready().popen.poll() is None  # the store is started again
        assert fork.feed(counts(20))["duplicates"] == 50

        (store,) = family(serve)
        store.suspend()  # so that it cannot save anything on its way out
        serve.kill()
        store.kill()
        serve.start()
        serve.ready()
        assert fork.feed(counts(20))["duplicates"] == 100
        assert fork.json("status")["methods"]["fixed"]["backlog"] == 4

        children = family(serve)
        serve.kill()
        until(lambda: gone(children))


@pytest.mark.slow
def test_a_store_that_outlived_its_serve_is_stopped_before_the_next_starts(tmp_path):
    with Serve(tmp_path, "--workers", 0) as serve:
        fork = Network(serve.ready().url).push()
        fork.feed(counts(10))
        (leftover,) = family(serve)
        leftover.suspend()
        serve.kill()
        serve.start()
        until(lambda: any("serve.lock" in file.path for file in psutil.Process(serve.popen.pid).open_files()))
        leftover.resume()
        serve.ready()
        assert gone([leftover])
        assert fork.feed(counts(10))["duplicates"] == 50


def test_posts_get_503_while_the_store_is_away_and_all_recovers(start, tmp_path):
    with Server(tmp_path / "own") as server:
        fork = Network(url := start(worker=True, redis_url=server.url)).push(methods=["fixed"])
        with connect(fork.stream_url("after=0"), max_queue=None) as stream:
            server.kill()
            refusal = fork.post("counts", json={"readings": counts(40)})
            assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
            assert "does not answer" in fork.get(f"{url}/readyz").json()["detail"]
            assert fork.get(f"{url}/healthz").status_code == 200
            server.start()
            until(lambda: fork.get(f"{url}/readyz").is_success)
            fork.feed(counts(40))
            assert next_of("window", stream)["seq"] == 1
            fork.settle()


def test_a_worker_tells_of_a_mistyped_setting_and_of_compiling(start, server, tmp_path, monkeypatch):
    Network(start()).push(methods=["fixed"]).feed(counts(5))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    with start_worker(tmp_path, server, keep_window_day=3) as worker:
        until(lambda: "Compiling the numerical kernels" in worker.log.read_text())
    assert "did you mean ODNOW_KEEP_WINDOW_DAYS?" in worker.log.read_text()


def test_a_store_that_could_lose_data_draws_a_warning(start, tmp_path, caplog):
    with Server(tmp_path / "own", "--appendonly", "no", "--maxmemory-policy", "allkeys-lru") as server:
        start(redis_url=server.url)
    assert "does not persist" in caplog.text
    assert "evicts keys" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "paused"])
def test_the_job_of_a_lost_worker_is_taken_over_within_15_seconds(start, server, tmp_path, blow):
    fork = Network(url := start()).push(methods=["fixed"])

    def holder():
        return server.redis.get(keys.lease("fork/fixed"))

    with start_worker(tmp_path, server, 1) as one, start_worker(tmp_path, server, 2) as two:
        until(lambda: all("worker started" in worker.log.read_text() for worker in (one, two)))
        fork.feed(counts(600))
        lost = until(holder)
        victim = one if b"#%d#" % one.popen.pid in lost else two
        victim.signal(blow)
        began = time.monotonic()
        until(lambda: holder() not in (lost, None))
        assert time.monotonic() - began < 15
        victim.signal(signal.SIGCONT)
        seqs = [window["seq"] for window in fork.settle().windows()]
        assert seqs == [*range(1, len(seqs) + 1)]
        assert 'odnow_stages_total{method="fixed",network="fork"} 120.0' in fork.get(f"{url}/metrics").text


def test_the_version_is_that_of_the_package():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"odnow {version('odnow')}\n"

"""The worker's loop, on a real store."""

import threading

import pytest

import odnow
from odnow.estimation.stages import stage as estimation
from odnow.model.clock import DAY_S
from odnow.store import jobs, keys
from odnow.store.config import StoreConfig
from tests.conftest import worker_thread
from tests.live import PATIENCE_S, SIX, Network, as_csv, counts, fork_files, iso, until, written


def test_one_method_that_fails_does_not_stop_the_others(start, monkeypatch):
    real = estimation.run_stage
    monkeypatch.setattr(
        estimation, "run_stage", lambda *given: 1 / 0 if given[1].estimator.name == "free" else real(*given)
    )
    fork = Network(start(worker=True)).push(default_method="free")
    fork.feed(counts(30))
    status = fork.settle().json("status")
    assert (status["state"], status["methods"]["free"]["solver"]) == ("degraded", "failed")
    for method, quality in {"fixed": "good", "free": "degraded", "recursive": "good"}.items():
        assert {window["quality"] for window in fork.windows(method=method)} == {quality}


def test_a_stage_runs_though_its_api_died_before_queueing_the_job(start, monkeypatch):
    fork = Network(start()).push(methods=["fixed"])
    with monkeypatch.context() as dead:
        dead.setattr(jobs, "call", lambda *_: 1 / 0)
        assert fork.post("counts", json={"readings": counts(5)}).status_code == 500
    assert Network(start(worker=True)).settle().json("nowcast")["issued"] == iso(SIX + 300)


def test_a_stage_that_lacks_a_reading_runs_once_the_feed_goes_quiet(start, monkeypatch):
    for module in ("odnow_service.app", "odnow.store.due"):
        monkeypatch.setattr(f"{module}.QUIET_S", 1.5)
    fork = Network(start(worker=True)).push(methods=["fixed"], grace_seconds=2 * PATIENCE_S)
    fork.feed(counts(5)[:-1])
    until(lambda: fork.json("nowcast")["issued"] == iso(SIX + 300))


def test_a_posted_travel_time_reaches_the_stage(start, monkeypatch):
    real, seen = estimation.run_stage, []
    monkeypatch.setattr(estimation, "run_stage", lambda *given: seen.append(given[2]) or real(*given))
    files = fork_files(methods=["fixed"]) | {"section.csv": "section_id,link_ids\ntrip,a;main;c\n"}
    fork = Network(start(worker=True)).push(files)
    trip = {"section_id": "trip", "start": iso(SIX), "travel_time": 190}
    assert fork.feed([trip, *counts(5)], complete=True)["accepted"] == 26
    fork.settle()
    timed = seen[0].take(seen[0].travel_time_s == 190)
    assert [timed.source_ids[source] for source in timed.source] == ["trip"]


def with_history(**settings):
    return fork_files(**settings) | {"history/friday.csv": as_csv(counts(30, SIX - 3 * DAY_S))}


@pytest.mark.slow
def test_history_is_learned_once_while_other_networks_go_on(start, server, monkeypatch, tmp_path):
    real, calls, released = estimation.start, [], threading.Event()

    def slow_start(scenario, method, time, *progress):
        if len(scenario.history):
            calls.append(method)
            progress[0](1, 4)
            released.wait()
        return real(scenario, method, time, *progress)

    monkeypatch.setattr(estimation, "start", slow_start)
    monkeypatch.setattr("odnow_workers.worker.BEAT_S", 0.05)
    fork = Network(url := start(worker=True)).push(with_history())
    try:
        fork.feed(counts(25))
        until(lambda: fork.json("status").get("learning") == 0.25)
        other = Network(url, "other").push(methods=["fixed"])
        other.feed(counts(5), complete=True)
        assert other.settle().json("nowcast")["issued"] == iso(SIX + 300)
        start(worker=True)
        until(lambda: "odnow_workers 2" in fork.get(f"{url}/metrics").text)
    finally:
        released.set()
    assert "learning" not in fork.settle().json("status")
    assert len(calls) == 1
    until(lambda: not server.redis.exists(keys.network("fork").learned))

    monkeypatch.undo()
    scenario = odnow.load_scenario(written(with_history(), tmp_path))
    for method in ("fixed", "recursive"):
        window = odnow.estimate(scenario, odnow.make_readings(counts(25), scenario), method).windows[0]
        live = fork.windows(method=method, flows="columns")[0]["columns"]["volume"]
        assert live == window.volume.round(3).tolist()


def test_a_history_that_cannot_be_learned_is_done_without(start, monkeypatch):
    real = estimation.start
    monkeypatch.setattr(estimation, "start", lambda *given: 1 / 0 if len(given[0].history) else real(*given))
    monkeypatch.setattr("odnow_workers.worker.LOOK_S", 0.02)
    fork = Network(start(worker=True)).push(with_history(methods=["fixed"]))
    fork.feed(counts(10))
    status = fork.settle().json("status")
    assert (status["state"], status["methods"]["fixed"]["stage"]) == ("live", iso(SIX + 600))


def test_the_methods_of_one_stage_run_back_to_back_with_the_default_first(start, monkeypatch):
    real, calls = estimation.run_stage, []

    def noted(scenario, state, readings, time, *rest):
        calls.append((scenario.name, time, state.estimator.name))
        return real(scenario, state, readings, time, *rest)

    monkeypatch.setattr(estimation, "run_stage", noted)
    networks = [Network(start(), name).push(name=name, default_method="free") for name in ("one", "two")]
    for network in networks:
        network.feed(counts(10))
    start(worker=True)
    for network in networks:
        network.settle()
    stages = [(name, time) for time in (SIX + 300, SIX + 600) for name in ("one", "two")]
    assert calls == [(*stage, method) for stage in stages for method in ("free", "fixed", "recursive")]


def test_a_worker_makes_room_in_a_full_store(start, server):
    fork = Network(start()).push(methods=["fixed"])
    fork.feed(counts(15, SIX - 3 * DAY_S) + counts(15))
    with worker_thread(StoreConfig(redis_url=server.url)):
        fork.settle()
    server.redis.config_set("maxmemory", 1)
    start(worker=True, keep_reading_days=1)
    until(lambda: fork.get("counts").text.count("\n") == 1 + 75)

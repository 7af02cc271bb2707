"""The worker's loop, on a real store."""

from odnow.estimation.live import stage as estimation
from odnow.store import jobs
from tests.live import SIX, Network, counts, fork_files, iso, until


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
    for module in ("odnow_service.app", "odnow.store.feed"):
        monkeypatch.setattr(f"{module}.QUIET_S", 1.5)
    fork = Network(start(worker=True)).push(methods=["fixed"])
    fork.feed(counts(5)[:-1])
    until(lambda: fork.json("nowcast")["issued"] == iso(SIX + 300), 100)  # sooner than the grace period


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

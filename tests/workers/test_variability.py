import numpy as np
import pytest

from odnow.model.clock import DAY_S
from tests.live import FLOWS, PRIOR, SIX, Network, as_csv, fork_files, iso, until

LEVELS = [0.8, 1.0, 1.25, 0.9, 1.1, 5.0]  # Monday to Saturday
QUARTERLY = {
    "observation_seconds": 900,
    "departure_seconds": 1800,
    "roll_seconds": 3600,
    "methods": ["fixed"],
}


def morning(day):
    """06:00 to 08:00, exactly at the day's level."""
    starts = range(SIX + day * DAY_S, SIX + day * DAY_S + 7200, 900)
    return [
        {"detector_id": name, "start": iso(start), "count": LEVELS[day] * vph / 4}
        for start in starts
        for name, vph in FLOWS.items()
    ]


def study(fork, **question):
    asked = fork.post("variability", json={"start": "06:00", "end": "07:00"} | question)
    assert asked.status_code == 202
    url = fork.root.split("/v1")[0] + asked.headers["location"]
    return until(lambda: (found := fork.json(url))["status"] != "pending" and found)


@pytest.mark.parametrize("prior", [PRIOR, None], ids=["prior", "no prior"])
def test_a_study_spans_history_expired_days_and_stored_readings(start, server, prior):
    files = fork_files(prior=prior, **QUARTERLY) | {"history/monday.csv": as_csv(morning(0))}
    fork = Network(start(worker=True, keep_reading_days=1)).push(files)
    fork.feed([row for day in range(1, 6) for row in morning(day)])
    done = study(fork.settle())
    assert server.redis.hlen("odnow:net:fork:totals") >= 2
    totals = 1200 * np.array(LEVELS[:5])
    assert done["status"] == "done", done
    assert done["result"]["mean"] == pytest.approx(totals.mean(), rel=0.03)
    assert done["result"]["sd"] == pytest.approx(totals.std(), rel=0.15)
    assert done["result"]["links"]["link_id"] == sorted(FLOWS)
    assert [*done["result"]["links"]] == ["link_id", "volume", "volume_sd", "travel_time", "travel_time_sd"]

    lone = study(fork, days="saturday")
    assert (lone["status"], "day" in lone["result"]["reason"]) == ("failed", True)
    assert [one["id"] for one in fork.json("variability")["studies"]] == [done["id"], lone["id"]]
    assert server.redis.zscore("odnow:pending", "fork/studies") == 0


def test_counts_that_no_road_can_pass_are_missing_from_a_study(start):
    def spoiled(day):
        return [row | {"count": 9999} if row["detector_id"] == "d" else row for row in morning(day)]

    # One such day is in the history, one expires, and one is still stored.
    files = fork_files(**QUARTERLY) | {"history/monday.csv": as_csv(spoiled(0))}
    fork = Network(start(worker=True, keep_reading_days=1)).push(files)
    fork.feed([*spoiled(1), *morning(2), *morning(3), *spoiled(4)])
    done = study(fork.settle())
    totals = 1200 * np.array(LEVELS[:5])
    assert done["status"] == "done", done
    assert done["result"]["missing_counts"] == 3
    assert done["result"]["mean"] == pytest.approx(totals.mean(), rel=0.03)
    assert done["result"]["sd"] == pytest.approx(totals.std(), rel=0.15)

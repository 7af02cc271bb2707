"""The service's typical matrices, against the mean of its own windows."""

import csv
import statistics
from collections import defaultdict

import pytest

from odnow.model.clock import DAY_S
from tests.live import PRIOR, SIX, Network, by_class, counts, fork_files, iso, zipped

SETTINGS = {
    "observation_seconds": 3600,
    "departure_seconds": 3600,
    "roll_seconds": 21_600,
    "methods": ["fixed"],
}
MORNING = {"days": "weekday", "from": "07:00", "to": "09:00", "end": iso(SIX + 2 * DAY_S - 6 * 3600)}


def post_day(fork, day):
    fork.feed(by_class(counts(24 * 60, SIX + day * DAY_S, 3600, level=0.5 + day / 10)), complete=True)
    fork.settle()


def test_a_typical_matrix_is_the_mean_of_its_windows_and_outlasts_them_and_an_edit(start, client_of):
    url = start(worker=True, keep_window_days=2, keep_reading_days=1)
    fork = Network(url).push(**SETTINGS)
    assert fork.get("typical.csv").status_code == 404
    incident = {"link_id": "c", "start": iso(SIX + DAY_S + 36_000), "end": iso(SIX + DAY_S + 37_000)}
    fork.post("incidents", json=incident | {"capacity_factor": 0.9}).raise_for_status()
    for day in (0, 1):
        post_day(fork, day)
    daily = defaultdict(lambda: defaultdict(float))
    for row in csv.DictReader(fork.get("od.csv").text.splitlines()):
        if row["start"][11:13] in ("07", "08"):
            daily[row["o_zone_id"], row["d_zone_id"]][row["start"][:10]] += float(row["volume"])

    def answers():
        choices = {}, {"without_incidents": True}, {"classes": True}
        return [fork.get("typical.csv", params=MORNING | each).raise_for_status().text for each in choices]

    every, calm, classes = (list(csv.DictReader(text.splitlines())) for text in answers())
    assert list(every[0]) == ["o_zone_id", "d_zone_id", "start", "end", "volume", "sd", "days"]
    assert len(every) == len(PRIOR)
    for row, without, heavy, other in zip(every, calm, classes, classes[len(PRIOR) :], strict=False):
        days = list(daily[row["o_zone_id"], row["d_zone_id"]].values())
        assert (row["start"], row["end"], row["days"], without["days"]) == ("07:00", "09:00", "2", "1")
        found = row["volume"], row["sd"], without["volume"], float(heavy["volume"]) + float(other["volume"])
        expected = statistics.mean(days), statistics.stdev(days), days[0], statistics.mean(days)
        assert tuple(map(float, found)) == pytest.approx(expected, abs=0.0011)

    before = answers()
    pushed = fork.put(fork.root, content=zipped(fork_files(**SETTINGS) | {"prior.csv": before[2]}))
    assert not [note for note in pushed.json()["notes"] if "warning" in note and "prior" in note]
    for day in (2, 3, 4):
        post_day(fork, day)
    assert fork.windows()[0]["start"] > MORNING["end"]
    assert answers() == before
    assert client_of(url).typical("fork", period=("07:00", "09:00"), end=MORNING["end"]) == before[0]
    assert fork.get("typical.omx", params=MORNING).content.startswith(b"\x89HDF")
    assert fork.get("typical.csv", params={"days": "soon"}).status_code == 400

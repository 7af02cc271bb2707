import threading
from datetime import datetime

import pytest

from odnow.client import Client, Refused
from odnow.store import keys
from odnow.store.what_ifs import MOST_WAITING
from odnow_workers import what_if
from tests.live import SIX, Network, counts, iso, until

NARROWED = {"link_id": "c", "capacity_factor": 0.05, "end": iso(SIX + 3600)}


@pytest.fixture
def fork(start):
    """Its last stage is at 06:30."""
    network = Network(start(worker=True)).push(methods=["fixed"])
    network.feed(counts(30, level=1.0))
    return network.settle()


def answer(fork, asked):
    assert asked.status_code == 202, asked.text
    url = fork.root.split("/v1")[0] + asked.headers["location"]
    return until(lambda: (found := fork.json(url))["status"] != "pending" and found)


def test_a_what_if_gives_the_delay_of_a_queue_and_leaves_the_state_alone(fork, server):
    def stored():
        """The dump of a hash changes with the order of its fields, which reading may alter."""
        redis, own = server.redis, vars(keys.track("fork", "fixed")).values()
        return [redis.hgetall(key) if redis.type(key) == b"hash" else redis.dump(key) for key in own]

    before = stored()
    result = answer(fork, fork.post("what-if", json={"minutes": 90, "incidents": [NARROWED]}))["result"]
    # 480 veh/h meet 180 for half an hour, and the 150 held leave in about three minutes.
    assert (result["start"], result["end"]) == (iso(SIX + 1800), iso(SIX + 7200))
    assert result["delay_vehicle_hours"] == pytest.approx(150 / 2 * (0.5 + 0.05), rel=0.35)
    assert max(link["queue_vehicles"] for link in result["links"]) == pytest.approx(150, rel=0.35)
    assert (result["pairs"][0]["o_zone_id"], result["pairs"][0]["d_zone_id"]) == ("A", "C")

    crowd = answer(fork, fork.post("what-if", json={"extra_trips": [{"zone_id": "D", "trips": 4000}]}))
    assert crowd["result"]["delay_vehicle_hours"] > 100
    assert crowd["result"]["pairs"][0]["d_zone_id"] == "D"
    assert stored() == before


def test_an_incident_that_was_reported_is_in_both_runs(fork):
    other = {"incidents": [{"link_id": "c", "capacity_factor": 0.05}]}
    alone = answer(fork, fork.post("what-if", json=other))["result"]["delay_vehicle_hours"]
    closure = {"link_id": "main", "capacity_factor": 0.0, "start": iso(SIX + 1860), "end": iso(SIX + 9000)}
    fork.post("incidents", json=closure).raise_for_status()
    assert answer(fork, fork.post("what-if", json=other))["result"]["delay_vehicle_hours"] < alone / 5


def test_stages_go_on_while_a_what_if_runs_and_only_a_few_may_wait(fork, monkeypatch):
    begun, released = threading.Event(), threading.Event()
    monkeypatch.setattr(what_if, "compare", lambda *_: (begun.set(), released.wait(), 1 / 0))
    try:
        asked = [fork.post("what-if", json={"incidents": [NARROWED]}) for _ in range(MOST_WAITING + 1)]
        assert asked.pop().status_code == 409
        until(begun.is_set)
        fork.feed(counts(5, SIX + 1800))
        assert fork.settle().json("nowcast")["issued"] == iso(SIX + 2100)
    finally:
        released.set()
    assert "worker's log" in answer(fork, asked[-1])["result"]["reason"]


def test_a_what_if_that_cannot_be_run_is_refused_with_the_reason(fork):
    for body, why in (
        ({}, "No incident or extra trips fall in the 360 minutes"),
        ({"incidents": [NARROWED | {"end": iso(SIX)}]}, "No incident"),
        ({"incidents": [NARROWED | {"start": iso(SIX + 4000)}]}, "must end after it starts"),
        ({"incidents": [NARROWED | {"link_id": "x"}]}, "no link 'x'"),
        ({"extra_trips": [{"zone_id": "A", "trips": 5}]}, "No trips can reach a zone 'A'"),
        ({"extra_trips": [{"zone_id": "D", "trips": 150_000}] * 2}, "200,000 in all"),
        ({"minutes": 361, "incidents": [NARROWED]}, "360"),
    ):
        refused = fork.post("what-if", json=body)
        assert (refused.is_client_error, why in refused.json()["detail"]) == (True, True), refused.text
    unfed = Network(fork.root.split("/v1")[0], "unfed").push()
    assert "Post readings first" in unfed.post("what-if", json={"incidents": [NARROWED]}).text
    assert fork.get("what-if/none").status_code == 404


def test_a_speed_limit_can_be_tried_and_reported(fork):
    slow = {"link_id": "c", "capacity_factor": 1.0, "speed_limit": 20}
    result = answer(fork, fork.post("what-if", json={"incidents": [slow]}))["result"]
    assert (result["links"][0]["link_id"], result["delay_vehicle_hours"] > 5) == ("c", True)
    report = slow | {"start": iso(SIX + 1800), "end": iso(SIX + 3600)}
    assert fork.post("incidents", json=report).json() == report == fork.json("incidents")["incidents"][0]
    assert "speed_limit from 0.9" in fork.post("incidents", json=report | {"speed_limit": 999}).text


def test_named_plans_each_get_what_they_would_alone(fork):
    alone = answer(fork, fork.post("what-if", json={"minutes": 60, "incidents": [NARROWED]}))["result"]
    both = {
        "minutes": 60,
        "incidents": [NARROWED | {"plan": "works"}],
        "extra_trips": [{"zone_id": "D", "trips": 4000, "plan": "match"}],
    }
    plans = answer(fork, fork.post("what-if", json=both))["result"]["plans"]
    assert (list(plans), plans["works"]) == (["works", "match"], alone)
    assert plans["match"]["pairs"][0]["d_zone_id"] == "D"


def test_the_client_asks_about_another_day_and_the_run_lasts_until_cleared(fork):
    at = SIX + 7 * 86400 + 600
    works = {"link_id": "c", "metering_rate": 180, "end": iso(at + 1800)}
    with Client(fork.root.split("/v1")[0]) as client:
        result = client.what_if("fork", at=iso(at), incidents=[works], rerouting_share=0.5)["result"]
        with pytest.raises(Refused, match="from the last stage"):
            client.what_if("fork", at=iso(SIX), incidents=[works])
    assert (result["start"], result["basis"], result["cleared"]) == (iso(at), "usual", True)
    assert result["delay_lower"] < 150 / 2 * (0.5 + 0.05) < result["delay_upper"]
    assert result["longest_queue"]["link_id"] == "c"


def test_each_lever_can_be_posted_and_the_next_stage_knows_of_it(fork):
    def to_d():
        flows = fork.json("forecast", destination="D")["windows"][-1]["flows"]
        return sum(flow["volume"] for flow in flows)

    period, before = {"start": iso(SIX + 2100), "end": iso(SIX + 9300)}, to_d()
    link = {"link_id": "main", "capacity_factor": 1.0} | period
    posted = [
        link | {"lanes_closed": 1, "metering_rate": 3000},
        link | {"banned_link_id": "c"},
        link | {"via_link_ids": ["d"], "compliance": 0.5},
    ]
    assert [fork.post("incidents", json=each).json() for each in posted] == posted
    event = {"zone_id": "D", "trips": 1200, "direction": "to"} | period
    for trips in (150_000, 1200):
        fork.post("extra-trips", json=event | {"trips": trips}).raise_for_status()
    assert (fork.json("incidents"), fork.json("extra-trips")) == (
        {"incidents": posted},
        {"extra_trips": [event]},
    )
    for route, body, why in (
        ("extra-trips", event | {"zone_id": "C", "trips": 199_000}, "200,200 extra trips would be in force"),
        ("incidents", {"link_id": "main"} | period, "nothing changes"),
        ("incidents", posted[1] | {"lanes_closed": 1}, "its own row"),
    ):
        assert why in fork.post(route, json=body).json()["detail"]
    fork.feed(counts(5, SIX + 1800, level=1.0))
    window = fork.settle().json("forecast")["windows"][-1]
    seconds = (datetime.fromisoformat(window["end"]) - datetime.fromisoformat(window["start"])).seconds
    assert to_d() - before == pytest.approx(1200 * seconds / 7200, rel=0.15)

import re
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import pytest

from odnow.client import Refused, Replaced, Unreachable
from odnow_cli.running.supervisor import serving
from odnow_service.config import Config
from tests.live import SIX, Network, as_csv, counts, fork_files, free_port, zipped

PAGE = Path(__file__).parents[2] / "docs/client.md"


def test_the_client_reads_what_the_routes_give(start, monkeypatch, client_of):
    url = start(worker=True, admin_keys="admin")
    monkeypatch.setenv("ODNOW_KEY", "admin")
    client, fork = client_of(url), Network(url, key="admin")
    assert client.push("fork", zipped(fork_files(methods=["fixed"])))["name"] == "fork"
    assert client.post_counts("fork", as_csv(counts(50)).encode(), complete=True)["accepted"] == 250
    windows = fork.settle().windows()
    assert client.networks() == ["fork"]
    assert list(client.windows("fork", limit=2)) == windows
    assert list(client.windows("fork", start=datetime.fromtimestamp(SIX + 600, UTC))) == windows[2:] != []
    assert client.latest("fork") == windows[-1]
    assert client.forecast("fork", traffic=True) == fork.json("forecast", traffic=True)
    assert client.travel_time("fork", ["a", "main"]) == fork.json("travel-time", link_id=["a", "main"])
    assert client.select_link("fork", "main") == fork.json("select-link", link_id="main")
    for route in ("nowcast", "links", "detectors"):
        assert getattr(client, route)("fork") == fork.json(route)


def test_the_manuals_example_runs(start, capsys, client_of):
    town = Network(url := start(worker=True), "town").push(methods=["fixed"])
    town.feed(counts(10) + counts(35, SIX + 600, detectors=("a", "b", "main", "d")), complete=True)
    first = town.settle().windows()[0]["start"]
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE.read_text())[1].replace("http://127.0.0.1:8000", url), {})
    printed = capsys.readouterr().out.splitlines()
    assert printed[0].startswith(first)
    assert printed[-1].startswith("detector_fault c")
    assert list(client_of(url).events("town")) == town.json("events")["events"]


def test_following_misses_and_repeats_nothing_across_a_restart(start, server, tmp_path, client_of):
    fork, port = Network(start(worker=True)).push(methods=["fixed"]), free_port()
    fork.feed(counts(40), complete=True)
    before = len(fork.settle().windows())
    with serving(Config(redis_url=server.url), tmp_path, port=port, workers=0) as url:
        windows = (message for message in client_of(url).follow("fork") if message.pop("type") == "window")
        fork.feed(counts(5, SIX + 2400), complete=True)
        fork.settle()
        seen = [next(windows)]
    fork.feed(counts(10, SIX + 2700), complete=True)
    fork.settle()
    with serving(Config(redis_url=server.url), tmp_path, port=port, workers=0):
        seen += islice(windows, 2)
        windows.close()
    assert seen == fork.windows()[before:]


def test_following_stops_when_the_network_is_another(start, client_of):
    fork = Network(url := start()).push()
    messages = client_of(url).follow("fork")
    fork.delete(fork.root)
    fork.push()
    with pytest.raises(Replaced):
        next(messages)


def test_a_refusal_has_its_status_and_the_services_reason(start, client_of):
    url = start(admin_keys="admin")
    Network(url, key="admin").push(methods=["fixed"])
    with pytest.raises(Refused, match="ODNOW_KEY") as refusal:
        client_of(url, "wrong").status("fork")
    assert refusal.value.status == 401
    with pytest.raises(Refused, match="runs only fixed"):
        next(client_of(url, "admin").follow("fork", method="free"))
    with pytest.raises(Unreachable, match="odnow serve"):
        client_of(f"127.0.0.1:{free_port()}", patience_s=0).networks()

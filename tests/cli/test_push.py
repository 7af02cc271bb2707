import re
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from odnow.client import connection
from odnow.formats.readings import parse_readings
from odnow.formats.scenario import load_scenario
from odnow.model.errors import InputError
from odnow_cli.main import app
from odnow_cli.running import replay
from odnow_cli.running.supervisor import serving
from odnow_service.config import Config
from tests.live import SIX, Network, as_csv, counts, fork_files, free_port, iso, written, zipped


def run(*arguments, **env):
    return CliRunner().invoke(app, [str(word) for word in arguments], env=env, catch_exceptions=False)


def test_push_and_replay_fill_a_network_and_doing_so_again_changes_nothing(start, tmp_path):
    url = start(admin_keys="admin", feed_keys="feed")
    folder = written(fork_files(), tmp_path / "fork")
    future = {"detector_id": "a", "start": iso(int(time.time()) + 9000), "count": 1}
    (tmp_path / "counts.csv").write_text(as_csv([*reversed(counts(20)), future]))
    fork, revisions = Network(url, key="admin"), set()
    for expected in ("100 accepted, 0 duplicates", "0 accepted, 100 duplicates"):
        assert re.search(
            "(?s)4 pairs.*a stage will take about",
            run("push", folder, "--url", url, ODNOW_KEY="admin").stdout,
        )
        revisions.add(fork.json("status")["revision"])
        replayed = run("replay", "fork", tmp_path / "counts.csv", ODNOW_URL=url, ODNOW_KEY="feed")
        assert f"{expected}, 0 late, 1 rejected" in replayed.stdout
        assert "future" in replayed.stderr
    assert len(revisions) == 1
    assert fork.json("status")["methods"]["fixed"]["backlog"] == 4


def test_push_waits_for_a_service_that_is_still_starting(server, tmp_path, monkeypatch):
    port, folder = free_port(), written(fork_files(), tmp_path / "fork")
    with ExitStack() as stack:

        def start_instead_of_sleeping(_):
            monkeypatch.undo()
            stack.enter_context(serving(Config(redis_url=server.url), tmp_path, port=port, workers=0))

        clock = SimpleNamespace(monotonic=time.monotonic, sleep=start_instead_of_sleeping)
        monkeypatch.setattr(connection, "time", clock)
        assert "Pushed fork" in run("push", folder, "--url", f"127.0.0.1:{port}").stdout


def test_a_service_on_this_machine_is_reached_without_the_proxy(start, tmp_path):
    proxy = dict.fromkeys(["http_proxy", "HTTP_PROXY"], f"http://127.0.0.1:{free_port()}")
    folder, url = written(fork_files(), tmp_path / "fork"), start()
    assert "Pushed" in run("push", folder, "--url", url, no_proxy=None, NO_PROXY=None, **proxy).stdout


def test_each_mistake_is_told_with_its_remedy(start, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "STARTING_S", 0)
    url, folder = start(admin_keys="admin"), written(fork_files(name="The fork"), tmp_path / "fork")
    for arguments, key, remedy in [
        (["push", folder, "--url", url], "admin", "--name"),
        (["push", folder, "--url", url, "--name", "fork"], "wrong", "ODNOW_KEY"),
        (["push", folder, "--url", f"127.0.0.1:{free_port()}", "--name", "fork"], "", "odnow serve"),
        (["push", folder, "--url", url.replace("http", "ws"), "--name", "fork"], "admin", "such as http"),
        (["push", folder, "--url", f"{url}/v1", "--name", "fork"], "admin", "nothing at this address"),
        (["replay", "fork", folder / "prior.csv", "--url", url], "admin", "odnow push"),
    ]:
        with pytest.raises(InputError, match=remedy):
            run(*arguments, ODNOW_KEY=key)


def test_a_paced_replay_posts_each_interval_when_it_ends_and_skips_long_gaps(start, client_of):
    Network(url := start()).push()
    scenario, waits, ends = load_scenario(zipped(fork_files())), [], []
    readings = parse_readings(as_csv(counts(3) + counts(1, SIX + 10**6 * 6)).encode(), "", scenario).readings
    options = {"wait": waits.append, "posted": lambda end, _: ends.append(end - SIX)}
    replay.replay(client_of(url), "fork", scenario, readings, speed=0.01, **options)
    assert ends == [60, 120, 180, 6_000_060]
    assert waits == pytest.approx([0, 6000, 12_000, 12_000], abs=100)

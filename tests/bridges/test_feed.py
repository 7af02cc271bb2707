import asyncio
import base64
import gzip
import hashlib
import json
import os
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from odnow.model.errors import InputError
from odnow_cli.bridges.backoff import Backoff
from odnow_cli.bridges.posting import Message, Poster
from odnow_cli.bridges.state import State
from odnow_cli.main import app
from tests.bridges.peers import Bridge, Broker, Site
from tests.formats.samples import datex_v2, flow, site
from tests.live import SIX, Network, Serve, as_csv, certificate, counts, free_port, iso, odnow, sampled, until

MANUAL = (Path(__file__).parents[2] / "docs/bridges.md").read_text()
DURABLE = re.search(r"(?s)```text\n(persistence true.*?)```", MANUAL)[1]


def minute(number):
    return counts(1, SIX + 60 * number)


def as_json(rows):
    return json.dumps(rows).encode()


def stored(fork):
    rows = [line.split(",") for line in fork.get("counts").raise_for_status().text.splitlines()]
    columns = [rows[0].index(name) for name in ("detector_id", "start", "count")]
    return sorted((row[columns[0]], row[columns[1]], float(row[columns[2]])) for row in rows[1:])


def expected(rows):
    return sorted((row["detector_id"], row["start"], row["count"]) for row in rows)


@pytest.fixture
def service(server, tmp_path):
    """In a process of its own, so that it can be killed."""
    with Serve(tmp_path, "--workers", 0, redis_url=server.url) as serve:
        Network(serve.ready().url).push()
        yield serve


@pytest.mark.slow
def test_killing_the_bridge_the_broker_or_the_service_loses_no_message(service, tmp_path):
    fork, failure = Network(service.url), "posting to the service failed"
    with (
        Broker(tmp_path, DURABLE) as broker,
        Bridge(tmp_path, "feed", broker.url, "--topic", "counts/#", url=service.url) as bridge,
    ):
        bridge.wait_for("subscribed")
        broker.publish(as_json(minute(0)), b"<not readings", as_csv(minute(1)))
        bridge.wait_for("posted", 2)
        service.kill()
        broker.publish(*(as_json([row]) for row in counts(6, SIX + 120)))
        bridge.wait_for(failure)
        bridge.kill()  # with messages that it has received, and the service has not
        broker.publish(as_json(minute(8)))
        broker.kill()
        service.start()
        bridge.start()
        bridge.wait_for("subscribing to the broker failed")
        broker.start()
        service.ready()
        bridge.wait_for("subscribed", 2)
        broker.kill()
        broker.start()
        broker.publish(as_json(minute(9)))
        until(lambda: set(expected(minute(9))) <= set(stored(fork)))
        assert stored(fork) == expected(counts(10))
        assert bridge.set_aside() == [b"<not readings"]
        assert bridge.stop() == 0


def test_over_tls_equal_trips_both_count_and_a_retained_one_counts_once(start, tmp_path, monkeypatch):
    Network(url := start()).push()
    (cert, key), port, (first, second) = certificate(tmp_path), free_port(), sampled(3)[-2:]
    monkeypatch.setenv("SSL_CERT_FILE", str(cert))
    listener = [f"listener {port} 127.0.0.1", f"certfile {cert}", f"keyfile {key}"]
    with Broker(tmp_path, "", *listener) as broker:
        broker.publish(as_json([first]), retain=True)
        with Bridge(tmp_path, "feed", f"mqtts://127.0.0.1:{port}", url=url, feed_topics="other #") as bridge:
            bridge.wait_for("posted")
            broker.publish(as_json([second]), as_json([second]), retain=True)
            bridge.wait_for("posted", 3)
            bridge.restart()
            bridge.wait_for("subscribed", 2)
            broker.publish(as_json(minute(0)))
            until(lambda: bridge.logged("posted")[-1]["accepted"] == 5)
            accepted = [line["accepted"] for line in bridge.logged("posted")]
    assert [count for count in accepted if count] == [1, 1, 1, 5]


@pytest.mark.slow
def test_a_url_is_polled_while_the_service_is_away_and_asked_only_for_news(service, tmp_path):
    shown = [0]

    def answer(headers):
        number = shown[-1]
        if number is None:
            return 503, {}, b""
        if headers["If-None-Match"] == f'"{number}"':
            return 304, {}, b""
        sites = (
            site(row["detector_id"], flow(60 * row["count"]), time=row["start"]) for row in minute(number)
        )
        labels = {"ETag": f'"{number}"', "Content-Type": "binary/octet-stream"}
        return 200, labels, gzip.compress(datex_v2(*sites).encode())

    def show(number):
        shown.append(number)
        until(lambda: any(one.headers["If-None-Match"] == f'"{number}"' for one in agency.requests))

    secrets = {
        "feed_username": "centre",
        "feed_password": "pass-s3cret",
        "feed_headers": '{"X-Key": "s3cret"}',
    }
    with Site(answer) as agency:
        settings = {"url": service.url, "feed_from": f"{agency.url}/s3cret?token=s3cret", **secrets}
        with Bridge(tmp_path, "feed", "--every", 0.05, **settings) as bridge:
            bridge.wait_for("posted")
            service.kill()
            show(1)
            show(2)
            bridge.restart()
            shown.append(None)
            bridge.wait_for("polling the feed failed")
            show(3)
            service.start()
            until(lambda: len(stored(Network(service.url))) >= 20)
    assert stored(Network(service.url)) == expected(counts(4))
    assert len(agency.answered(200)) == 4
    assert agency.requests[0].headers["X-Key"] == "s3cret"
    assert base64.b64decode(agency.requests[0].headers["Authorization"][6:]) == b"centre:pass-s3cret"
    assert "s3cret" not in bridge.log.read_text()


def test_a_url_that_repeats_itself_is_posted_once_and_its_limits_are_kept(start, tmp_path):
    fork = Network(url := start()).push()
    date = {"Last-Modified": "Mon, 05 Jan 2026 06:01:00 GMT", "Content-Type": "text/html"}
    answers = [(200, date, as_json(minute(0)))] * 3 + [(200, {}, bytes(2**20 + 1))]
    answers += [(200, {}, "\n".join(map(json.dumps, minute(1))).encode()), (429, {"Retry-After": 900}, b"")]
    with (
        Site(lambda _: answers.pop(0)) as agency,
        Bridge(tmp_path, "feed", agency.url, "--every", 0.05, "--max-mb", 1, url=url) as bridge,
    ):
        large, busy = bridge.wait_for("polling the feed failed", 2)
        assert [line["accepted"] for line in bridge.wait_for("posted", 2)] == [5, 5]
    assert ("--max-mb" in large["reason"], busy["retry_s"]) == (True, 900)
    assert agency.requests[1].headers["If-Modified-Since"] == date["Last-Modified"]
    assert stored(fork) == expected(counts(2))


def test_a_folders_files_are_posted_oldest_first_and_once_across_a_restart(start, tmp_path):
    url, drop = start(admin_keys="admin", feed_keys="feed"), tmp_path / "drop"
    drop.mkdir()
    future = as_csv([{"detector_id": "a", "start": iso(4 * 10**9), "count": 1}])
    files = {
        "z.csv": as_csv(minute(0)),
        "bad.xml": "<oops",
        "future.csv": future,
        "a\n.csv": as_csv(minute(1)),
    }
    files |= {"next.csv.part": as_csv(minute(2)), "large.csv": "x" * (2**20 + 1)}
    for age, (name, text) in enumerate(files.items()):
        (drop / name).write_text(text)
        os.utime(drop / name, (age, age))
    with Bridge(tmp_path, "feed", drop, "--every", 0.05, "--max-mb", 1, url=url, key="feed") as bridge:
        bridge.wait_for("posting to the service failed")  # there is no such network yet
        fork = Network(url, key="admin").push()
        assert "--max-mb" in bridge.wait_for("file skipped")[0]["reason"]
        assert stored(fork) == expected(counts(2))
        bridge.kill()
        (drop / "next.csv.part").rename(drop / "next.csv")
        (drop / "z.csv").write_text(as_csv(minute(0) + minute(3)))
        bridge.start()
        posted = [Path(line["from"]).name for line in bridge.wait_for("posted", 4)]
    assert posted == ["z.csv", "a\n.csv", "next.csv", "z.csv"]
    assert stored(fork) == expected(counts(4))
    assert bridge.set_aside() == [b"<oops", future.encode()]
    assert any("in the future" in path.read_text() for path in bridge.state.glob("rejected/*.txt"))
    assert len(list(drop.iterdir())) == len(files)


def test_a_broker_takes_the_login_of_the_environment_and_a_wrong_one_is_told(start, tmp_path):
    fork, salt, port = Network(url := start()).push(), bytes(12), free_port()
    hashed = (base64.b64encode(part).decode() for part in (salt, hashlib.sha512(b"s3cret" + salt).digest()))
    (tmp_path / "passwords").write_text(f"centre:$6${'$'.join(hashed)}\n")
    guarded = [f"listener {port} 127.0.0.1", "allow_anonymous false", f"password_file {tmp_path}/passwords"]
    settings = {"url": url, "feed_username": "centre", "feed_password": "old-s3cret"}
    with (
        Broker(tmp_path, "per_listener_settings true", *guarded) as broker,
        Bridge(tmp_path, "feed", f"mqtt://127.0.0.1:{port}", "--topic", "#", **settings) as bridge,
    ):
        assert "Not authorized" in bridge.wait_for("subscribing to the broker failed")[0]["reason"]
        bridge.env["ODNOW_FEED_PASSWORD"] = "s3cret"
        bridge.restart()
        bridge.wait_for("subscribed")
        broker.publish(as_json(minute(0)), qos=0)
        bridge.wait_for("posted")
    assert stored(fork) == expected(minute(0))
    assert "s3cret" not in bridge.log.read_text()


def test_a_message_that_the_service_keeps_failing_on_is_set_aside(start, tmp_path, monkeypatch, client_of):
    Network(url := start()).push()
    attempts = []

    def parse_readings(body, *_, **__):
        attempts.append(body)
        raise RuntimeError

    monkeypatch.setattr("odnow_service.routes.feeds.parse_readings", parse_readings)
    monkeypatch.setattr("odnow_cli.bridges.backoff.FIRST_S", 0.001)
    poster = Poster(client_of(url), "fork", tmp_path / "aside", None, False, 1)
    asyncio.run(poster.deliver(Message("here", b"poison")))
    assert attempts == [b"poison"] * 5
    assert [path.read_bytes() for path in tmp_path.glob("aside/*.body")] == [b"poison"]


def test_a_mistyped_source_stops_the_bridge_and_sets_nothing_aside(start, tmp_path):
    Network(url := start()).push()
    (tmp_path / "counts.csv").write_text(as_csv(minute(0)))
    options = ["--pattern", "*.csv", "--every", 0.05, "--source", "lops", "--state", tmp_path / "state"]
    done = odnow("feed", "fork", tmp_path, *options, url=url)
    assert (done.returncode, "has no source" in done.stderr) == (2, True)
    assert not (tmp_path / "state/rejected").exists()


@pytest.mark.parametrize(
    ("arguments", "env", "remedy"),
    [
        (["ftp://127.0.0.1/s3cret"], {}, "must be a folder"),
        (["127.0.0.1/s3cret"], {}, "neither a folder"),
        (["http://127.0.0.1:s3cret"], {}, "must be a URL"),
        (["http://127.0.0.1"], {"ODNOW_FEED_HEADERS": "X-Key: s3cret"}, "ODNOW_FEED_HEADERS"),
        (["http://127.0.0.1"], {"ODNOW_FEED_HEADERS": '{"X-Key": "s3cret\\n"}'}, "ODNOW_FEED_HEADERS"),
        (["mqtt://127.0.0.1"], {}, "--topic"),
        (["mqtt://127.0.0.1", "--topic", "a/#/b"], {}, "topic filter"),
        (["mqtt://me:s3cret@127.0.0.1", "--topic", "a"], {}, "ODNOW_FEED_PASSWORD"),
        ([".", "--topic", "a"], {}, "only for"),
        ([".", "--pattern", "/a"], {}, "--pattern"),
        ([".", "--state", "."], {}, "cannot be inside"),
    ],
)
def test_a_mistake_is_told_with_its_remedy_and_without_secrets(arguments, env, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("odnow_cli.bridges.process.begin", lambda _: pytest.fail("it started"))
    with pytest.raises(InputError, match=remedy) as refusal:
        CliRunner().invoke(app, ["feed", "fork", *arguments], env=env, catch_exceptions=False)
    assert "s3cret" not in str(refusal.value)


def test_a_state_serves_one_bridge(tmp_path):
    state = State(tmp_path, "odnow feed fork")
    with pytest.raises(InputError, match="in use by another bridge"):
        State(tmp_path, "odnow feed fork")
    state.database.close()
    with pytest.raises(InputError, match="holds the state of `odnow feed fork`"):
        State(tmp_path, "odnow feed other")


def test_waits_double_up_to_a_minute_and_start_again_after_a_success():
    backoff = Backoff("trying")
    for longest in (0.25, 0.5, 1, 2, 4, 8, 16, 32, 60, 60):
        assert 0.75 * longest <= backoff.failed("no") <= longest
    backoff.succeeded()
    assert backoff.failed("no") <= 0.25

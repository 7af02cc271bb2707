"""Each deployment's very commands for the bridges, with the variables that the manual names."""

import re
import shlex

import pytest
import yaml

from tests.bridges.peers import Site
from tests.bridges.test_notify import MANUAL, SECRET
from tests.deploy.test_deploy import KUBERNETES, ROOT, compose
from tests.live import ODNOW, SIX, Network, Process, as_csv, counts, environment, until


def in_compose(bridge, given):
    return compose(bridge, **given, **{f"{bridge.upper()}_KEY": given["ODNOW_KEY"]})[bridge]


def in_kubernetes(bridge, given):
    pod = yaml.safe_load((KUBERNETES / f"bridges/{bridge}.yaml").read_text())["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    asked = re.findall(r"(?m)^(\w+)=", (KUBERNETES / f"bridges/{bridge}.env.example").read_text())
    return container["args"], {name: given[name] for name in asked}


def in_systemd(bridge, given):
    unit = (ROOT / f"deploy/systemd/odnow-{bridge}@.service").read_text()
    return shlex.split(re.search("ExecStart=(.*)", unit)[1])[1:], given


def test_compose_passes_on_every_variable_of_the_manual():
    passed = {name for bridge in ("feed", "notify") for name in compose(bridge)[bridge][1]}
    assert passed == set(re.findall(r"`(ODNOW_\w+)`", MANUAL))


@pytest.mark.slow
@pytest.mark.parametrize("deployment", [in_compose, in_kubernetes, in_systemd])
def test_the_deployed_bridges_turn_a_feed_into_an_alert(deployment, start, tmp_path):
    url = start(worker=True, admin_keys="admin", feed_keys="feed", read_keys="read")
    fork = Network(url, key="admin").push(methods=["fixed"])
    rows = counts(10) + counts(35, SIX + 600, detectors=("a", "b", "main", "d"))

    def run(bridge, **given):
        given = {f"ODNOW_{name.upper()}": value for name, value in given.items()} | {"ODNOW_NETWORK": "fork"}
        command, env = deployment(bridge, given)
        words = [tmp_path / bridge if word.startswith("/") else word for word in command]
        return Process([*ODNOW, *words], tmp_path / f"{bridge}.log", environment() | env | {"ODNOW_URL": url})

    with (
        Site(lambda _: (200, {}, as_csv(rows).encode())) as agency,
        Site(lambda _: (204, {}, b"")) as receiver,
        run("notify", key="read", webhook_url=receiver.url, webhook_secret=SECRET) as notify,
    ):
        until(lambda: '"following"' in notify.log.read_text() or notify.popen.poll())
        with run("feed", key="feed", feed_from=agency.url) as feed:
            until(lambda: receiver.requests or feed.popen.poll() or notify.popen.poll())
            assert [notify.stop(), feed.stop()] == [0, 0], notify.log.read_text() + feed.log.read_text()
    assert fork.json("events")["events"][0]["reason"].encode() in receiver.requests[0].body

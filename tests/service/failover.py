"""One failover under a running service, timed until a new reading has reached a subscriber as a window."""

import signal
import time
from contextlib import ExitStack

from websockets.sync.client import connect

from tests.live import SIX, Network, Serve, counts, next_of, until
from tests.relay import Relay
from tests.replicas import PRIMARY, Pair, sentinels


def planned(pair, relay):
    pair.hand_over()
    relay.target = pair.primary.port


def abandonment(pair, relay):
    """The endpoint moves, while the old primary stays up and keeps its connections."""
    pair.promote()
    relay.target = pair.primary.port
    pair.replace_replica()


def crash(pair, relay):
    pair.primary.kill()
    abandonment(pair, relay)


def silence(pair, relay):
    relay.silence()
    abandonment(pair, relay)


def crash_under_sentinels(pair, _):
    pair.primary.kill()
    _await_sentinels(pair)


def freeze_under_sentinels(pair, _):
    pair.primary.signal(signal.SIGSTOP)
    _await_sentinels(pair)


def _await_sentinels(pair):
    until(pair.replica.is_primary)
    pair.primary, pair.replica = pair.replica, pair.primary
    pair.replace_replica()


KINDS = (planned, abandonment, crash, silence, crash_under_sentinels, freeze_under_sentinels)


def run(folder, kind):
    """Gives the seconds from the fault until service is back, and the seqs that the subscriber saw."""
    with ExitStack() as stack:
        pair = stack.enter_context(Pair(folder))
        relay = stack.enter_context(Relay(pair.primary.port))
        url = relay.url
        if kind.__name__.endswith("sentinels"):
            ports = stack.enter_context(sentinels(folder, pair.primary, "watchword"))
            hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
            url = f"redis+sentinel://{hosts}/{PRIMARY}?sentinel_password=watchword"
        serve = stack.enter_context(Serve(folder, redis_url=url, wait_replicas=1))
        fork = Network(serve.ready().url).push(methods=["fixed"])
        stream = stack.enter_context(connect(fork.stream_url("after=0"), max_queue=None))
        fork.feed(counts(40))
        seqs = [next_of("window", stream)["seq"] for _ in fork.settle().windows()]

        began = time.monotonic()
        kind(pair, relay)
        until(lambda: fork.post("counts", json={"readings": counts(5, SIX + 2400)}).is_success)
        seqs.append(next_of("window", stream)["seq"])
        seconds = time.monotonic() - began
        assert fork.feed(counts(45))["duplicates"] == 225
        assert serve.stop() == 0
        return seconds, seqs

"""A replay through two APIs, two workers and a store, each of which is killed or paused at random."""

import json
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from odnow.model.methods import LIVE_METHODS
from tests.live import Network, Serve, Server, counts, start_worker, until

BATCH_ROWS = 7  # so that batches split intervals
LONG_PAUSE_S = 12  # longer than a job's lease


@dataclass
class Report:
    faults: Counter
    readings: int
    retries: int
    lost: int
    windows: dict  # by method
    calm_windows: dict
    streamed: list  # the default method's windows, as a subscriber that kept reconnecting saw them


def batches_of(minutes, draw):
    """One reading in fifty is lost, and as many arrive ten batches late."""
    rows = [row for row in counts(minutes) if draw.random() > 0.02] + counts(minutes + 1)[-5:]
    order = sorted(range(len(rows)), key=lambda i: i + (10 * BATCH_ROWS if draw.random() < 0.02 else 0))
    return [[rows[i] for i in order[low : low + BATCH_ROWS]] for low in range(0, len(rows), BATCH_ROWS)]


def post_until_acknowledged(clients, batches, permits):
    failures = []

    def acknowledged(batch):
        try:
            response = clients[0].post("counts", json={"readings": batch}, timeout=2)
            assert response.status_code in (200, 503), response.text
            if response.is_success:
                return True
        except httpx.TransportError:
            pass
        failures.append(batch)
        clients.reverse()
        return False

    for batch in batches:
        permits.acquire()
        until(lambda batch=batch: acknowledged(batch))
        clients.reverse()
    return len(failures)


def subscribe(clients, seen, done):
    while not done.wait(0.1):
        clients.reverse()
        url = clients[0].stream_url(f"after={seen[-1]['seq'] if seen else 0}")
        with suppress(OSError, WebSocketException), connect(url, open_timeout=2, close_timeout=0) as stream:
            while not done.is_set():
                if (message := json.loads(stream.recv(5))).pop("type") == "window":
                    seen.append(message)


def strike(process, draw, pool):
    if draw.random() < 0.5:
        process.kill()
        process.start()
        return "killed"
    popen, seconds = process.popen, LONG_PAUSE_S if draw.random() < 0.15 else draw.uniform(0.2, 3)
    popen.send_signal(signal.SIGSTOP)
    pool.submit(lambda: (time.sleep(seconds), popen.send_signal(signal.SIGCONT)))
    return "paused"


def run(folder, faults, seed, minutes_per_fault=20, seconds_per_fault=1.5):
    draw, struck, seen, done = random.Random(seed), Counter(), [], threading.Event()
    batches, permits = batches_of(faults * minutes_per_fault, draw), threading.Semaphore(0)
    with ExitStack() as stack:
        server = stack.enter_context(Server(folder / "store"))
        apis = [stack.enter_context(Serve(folder, "--workers", 0, redis_url=server.url)) for _ in range(2)]
        workers = [stack.enter_context(start_worker(folder, server, number)) for number in range(2)]
        calm = Network(apis[0].ready().url, "calm").push()
        clients = [Network(api.ready().url, "stormy").push() for api in apis]
        for batch in batches:
            calm.feed(batch)
        calm.settle(1200)

        pool = stack.enter_context(ThreadPoolExecutor(faults + 2))
        stack.callback(done.set)
        stack.callback(permits.release, len(batches))
        posting = pool.submit(post_until_acknowledged, list(clients), batches, permits)
        pool.submit(subscribe, list(clients), seen, done)
        victims = [("store", server), *(("API", api) for api in apis), *(("worker", one) for one in workers)]
        for kind, process in [victim for _ in range(faults) for victim in draw.sample(victims, 5)][:faults]:
            permits.release(len(batches) // faults + 1)  # so that each fault falls in the midst of work
            time.sleep(draw.uniform(0, 0.3))
            struck[kind, strike(process, draw, pool)] += 1
            time.sleep(seconds_per_fault)
        retries = posting.result()

        stormy = Network(apis[0].ready().url, "stormy").settle(1200)
        windows = {method: stormy.windows(method=method) for method in LIVE_METHODS}
        until(lambda: len(seen) >= len(windows["fixed"]))
        again = stormy.feed(rows := [row for batch in batches for row in batch])
        calm_windows = {method: calm.windows(method=method) for method in LIVE_METHODS}
        return Report(
            struck, len(rows), retries, len(rows) - again["duplicates"], windows, calm_windows, seen
        )

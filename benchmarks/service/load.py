"""Ingest, polling and fan-out on loopback: `python -m benchmarks.service.load`."""

import asyncio
import json
import resource
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.service.rig import POLLED, connection, poll, request, service, spread
from tests.live import SIX, Network, Serve, as_csv, counts, fork_files, iso, until

BATCH, BATCHES = 500, 400
POLLERS, POLLING_S = 4, 10
SUBSCRIBERS, ROUNDS = 1000, 5


def ingest(serve: Serve) -> None:
    files = fork_files()
    files["detector.csv"] = "detector_id,link_id\n" + "".join(f"D{i},main\n" for i in range(BATCH))
    link, random = connection(serve), np.random.default_rng(0)
    for form in ("JSON", "CSV"):
        Network(serve.url, form).push(files)
        bodies = []
        for minute in range(BATCHES):
            count, speed = random.poisson(20, BATCH).tolist(), random.normal(60, 5, BATCH).round(1).tolist()
            start = iso(SIX + 60 * minute)
            rows = [
                {"detector_id": f"D{i}", "start": start, "count": count[i], "speed": speed[i]}
                for i in range(BATCH)
            ]
            bodies.append((json.dumps({"readings": rows}) if form == "JSON" else as_csv(rows)).encode())
        began = time.perf_counter()
        accepted = sum(
            json.loads(request(link, f"/v1/networks/{form}/counts", body))["accepted"] for body in bodies
        )
        rate = accepted / (time.perf_counter() - began)
        print(f"ingest, {form} in batches of {BATCH}: {rate:,.0f} readings/s on disk (target 20,000)")


def polling(serve: Serve) -> None:
    busy = Network(serve.url, "busy").push()
    busy.feed(counts(5 * 24 * 60))
    until(lambda: busy.json("status")["methods"]["fixed"]["seq"])
    for label, paths in (
        ("baseline, /healthz", ["/healthz"]),
        ("polling while stages run (target p99 50 ms)", [f"/v1/networks/busy/{path}" for path in POLLED]),
    ):
        end = time.monotonic() + POLLING_S
        with ThreadPoolExecutor(POLLERS) as pool:
            runs = [
                pool.submit(poll, serve, paths, lambda end=end: time.monotonic() < end)
                for _ in range(POLLERS)
            ]
        print(f"{label}, {POLLERS} clients: {spread([one for run in runs for one in run.result()])}")
    if busy.idle():
        raise RuntimeError("the stages ran out before the polling did")
    busy.delete(busy.root)


async def fan_out(fork: Network, first_start: int) -> None:
    async def arrival(stream: ClientConnection) -> float:
        while not str(await stream.recv()).startswith('{"type":"window"'):
            pass
        return time.perf_counter()

    for size in (1, SUBSCRIBERS):
        streams = [await connect(fork.stream_url(), max_queue=None, proxy=None) for _ in range(size)]
        worst = []
        for _ in range(ROUNDS):
            arrivals = asyncio.gather(*map(arrival, streams))
            await asyncio.sleep(1.5)
            began = time.perf_counter()
            await asyncio.to_thread(fork.feed, counts(5, first_start := first_start + 300))
            worst.append(max(await arrivals) - began)
        await asyncio.gather(*(stream.close() for stream in streams))
        print(f"post to last of {size:,} subscribers, worst of {ROUNDS}: {max(worst):.2f} s (target 1 s)")


def main() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with service(workers=0) as serve:
        ingest(serve)
    with service(workers=1) as serve:
        fork = Network(serve.url).push()
        fork.feed(counts(60))
        asyncio.run(fan_out(fork.settle(), SIX + 3300))
        polling(serve)


if __name__ == "__main__":
    main()

"""The two limits that are too heavy for a test, at their real values: `python -m benchmarks.service.limits`.

The store has the 1 GB that it takes by default in a container of 2 GB, and each process is capped at that.
"""

import random
import socket
import time
from collections import Counter

import psutil

from benchmarks.service.rig import service
from odnow_service.config import MB, Config
from odnow_service.guard import BURST_S
from tests.live import Network, Serve, counts, fork_files, zipped
from tests.service.test_limits import CAP_BYTES

FLOOD_S, IN_FLIGHT = 10, 200


def rate(serve: Serve) -> None:
    """Requests are sent without waiting for the answers, which is as fast as they can come."""
    most, statuses = Config.model_construct().max_requests_per_second, Counter[int]()
    address = ("127.0.0.1", int(serve.url.rpartition(":")[2]))
    with socket.create_connection(address, 60) as link, link.makefile("rb") as answers:
        began = time.monotonic()
        while (seconds := time.monotonic() - began) < FLOOD_S:
            link.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" * IN_FLIGHT)
            expected = statuses.total() + IN_FLIGHT
            while statuses.total() < expected:
                if status := answers.readline().partition(b"HTTP/1.1 ")[2]:
                    statuses[int(status[:3])] += 1
    allowed = most * (BURST_S + seconds)
    print(f"{seconds:.1f} s of requests: {statuses[200]:,} served of {allowed:,.0f} allowed", end="")
    print(f", {statuses[429]:,} refused")


def fill(serve: Serve) -> None:
    fork = Network(serve.url).push()
    fork.feed(counts(5))
    data = zipped(fork_files() | {"photo.jpg": random.Random(0).randbytes(30 * MB)})
    for stored in range(100):
        if not (answer := fork.put(f"{fork.root}{stored}", content=data)).is_success:
            break
    print(f"after {stored} scenarios of 30 MB: {answer.status_code}, {answer.json().get('detail')}")
    print(f"reads meanwhile: {fork.get('status').status_code}")
    for number in range(3):
        fork.delete(f"{fork.root}{number}").raise_for_status()
    print(f"after deleting three: {fork.feed(counts(10))['accepted']} of 25 new readings accepted")


def main() -> None:
    with service(workers=0, max_store_mb=CAP_BYTES // MB // 2) as serve:
        api = psutil.Process(serve.popen.pid)
        processes = [api, *api.children()]
        for process in processes:
            process.rlimit(psutil.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        rate(serve)
        fill(serve)
        print(f"neither process died: {all(process.is_running() for process in processes)}")


if __name__ == "__main__":
    main()

"""What the service's benchmarks share."""

import http.client
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.live import Serve

POLLED = ("windows/latest", "nowcast", "forecast", "links", "detectors", "status")


@contextmanager
def service(workers: int, **settings: object) -> Iterator[Serve]:
    """`odnow serve` on its embedded store, which syncs every write to disk."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Serve(Path(folder), "--workers", workers, **settings) as serve,
    ):
        try:
            yield serve.ready()
        finally:
            serve.stop()


def request(link: http.client.HTTPConnection, path: str, body: bytes | None = None) -> bytes:
    """By the plainest client, as the benchmark shares its cores with the service."""
    link.request("GET" if body is None else "POST", path, body)
    response = link.getresponse()
    answer = response.read()
    if response.status != 200:
        raise RuntimeError(f"{path}: {answer!r}")
    return answer


def connection(serve: Serve) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(serve.url.removeprefix("http://"))


def poll(serve: Serve, paths: Sequence[str], go_on: Callable[[], bool], pause_s: float = 0.01) -> list[float]:
    """Seconds to each whole reply, without the help of ETags."""
    link, seconds = connection(serve), []
    for path in itertools.takewhile(lambda _: go_on(), itertools.cycle(paths)):
        began = time.perf_counter()
        request(link, path)
        seconds.append(time.perf_counter() - began)
        time.sleep(pause_s)
    return seconds


def spread(seconds: Sequence[float]) -> str:
    median, p99 = 1000 * np.percentile(seconds, [50, 99])
    return f"median {median:.1f} ms, p99 {p99:.1f} ms over {len(seconds):,} requests"

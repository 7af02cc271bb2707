"""Each limit just under and well over, on a real process whose memory is capped."""

import gzip
import json
import socket
import sys
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from odnow.store.ingest import MOST_INCIDENTS
from odnow_service import guard
from odnow_service.config import MB, Config
from odnow_service.guard import BURST_S, RateLimit
from odnow_service.routes import exports
from tests.live import SIX, Network, Serve, counts, fork_files, iso, next_of, until, zipped

CAP_BYTES = 2048 * MB
SMALL = {"max_body_mb": 1, "max_unzipped_mb": 2, "max_rows": 1000, "max_links": 50, "max_pairs": 100}
CSV = {"Content-Type": "text/csv"}


@contextmanager
def capped_service(folder, workers=0, **settings):
    with Serve(folder, "--workers", workers, **settings) as serve:
        url = serve.ready().url
        if sys.platform == "linux":
            psutil.Process(serve.popen.pid).rlimit(psutil.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        yield url
        assert serve.stop() == 0


@pytest.fixture(
    scope="module", params=[SMALL, pytest.param({}, marks=pytest.mark.slow)], ids=["small", "default"]
)
def capped(request, tmp_path_factory):
    with capped_service(tmp_path_factory.mktemp("limits"), **request.param) as url, Network(url) as fork:
        yield fork.push(), Config(**request.param)


@pytest.fixture
def start_capped(tmp_path):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(capped_service(tmp_path, **settings))


def padded(size):
    """A body of this size with one reading."""
    head = json.dumps({"readings": [{"detector_id": "a", "start": iso(SIX), "count": 1}]}).encode()
    return head.ljust(size)


def refusal(response):
    assert response.status_code == 413, response.text[:300]
    return response.json()["detail"]


def test_body_size(capped):
    fork, config = capped
    most = config.max_body_mb * MB
    assert fork.post("counts", content=padded(most)).status_code == 200
    assert "ODNOW_MAX_BODY_MB" in refusal(fork.post("counts", content=padded(most + 1)))
    for method, path in (("POST", "counts"), ("PUT", fork.root), ("POST", "incidents")):
        unannounced = (b" " * MB for _ in range(10 * config.max_body_mb))
        assert "body is over" in refusal(fork.request(method, path, content=unannounced))


def test_the_body_of_an_edit_is_small(capped):
    fork, _ = capped
    for path in ("out-of-service/a", "sections/counts"):
        assert "over 64 KB" in refusal(fork.put(path, json={"reason": "x" * 70_000}))


def test_unzipped_size(capped):
    fork, config = capped
    most = config.max_unzipped_mb * MB
    assert fork.post("counts", content=gzip.compress(padded(config.max_body_mb * MB), 1)).status_code == 200
    swollen = gzip.compress(padded(1000)) + gzip.compress(b" " * MB) * 20 * config.max_unzipped_mb
    assert "unzipped" in refusal(fork.post("counts", content=swollen))
    assert fork.put(fork.root, content=zipped(fork_files() | {"notes.txt": " " * (most - 2000)})).is_success
    for extra in ({"notes.txt": " " * 2 * most}, {"history/day.json.gz": swollen}):
        assert "unzipped" in refusal(fork.put(fork.root, content=zipped(fork_files() | extra)))


def test_zip_entries(capped):
    fork, config = capped

    def with_entries(count):
        files = fork_files()
        return zipped(files | {f"note-{n}": "" for n in range(count - len(files))})

    assert fork.put(fork.root, content=with_entries(config.limits.entries)).is_success
    assert "entries" in refusal(fork.put(fork.root, content=with_entries(4 * config.limits.entries)))


@pytest.mark.slow
def test_incidents(start_capped):
    fork = Network(start_capped()).push()

    def report(number):
        period = {"start": iso(SIX + number), "end": iso(SIX + 7200)}
        return fork.post("incidents", json={"link_id": "main", "capacity_factor": 0.5} | period).status_code

    assert {report(number) for number in range(MOST_INCIDENTS)} == {200}
    assert {report(MOST_INCIDENTS + number) for number in range(50)} == {409}


def test_omx_size(start, monkeypatch):
    fork = Network(start(worker=True)).push(methods=["fixed"])
    fork.feed(counts(60))
    cells = len(fork.settle().windows()) * 4**2
    monkeypatch.setattr(exports, "MOST_OMX_CELLS", cells)
    assert fork.get("od.omx").status_code == 200
    monkeypatch.setattr(exports, "MOST_OMX_CELLS", cells // 4)
    assert "Narrow" in refusal(fork.get("od.omx"))


def test_a_body_that_stalls_is_given_up_on(start, monkeypatch):
    fork = Network(start()).push()
    monkeypatch.setattr(guard, "BODY_STALL_S", 0.2)
    url = httpx.URL(f"{fork.root}/counts")
    with socket.create_connection((url.host, url.port), 30) as link:
        link.sendall(
            f"POST {url.path} HTTP/1.1\r\nHost: {url.host}\r\nContent-Length: 100\r\n\r\n{{".encode()
        )
        assert link.recv(12) == b"HTTP/1.1 408"


def test_rows(capped):
    fork, config = capped

    def rows(count):
        return "detector_id,start,count\n" + f"b,{iso(SIX)},1\n" * count

    receipt = fork.post("counts", content=rows(config.max_rows), headers=CSV).json()
    assert receipt["accepted"] + receipt["duplicates"] == config.max_rows
    for count in (config.max_rows + 1, 4 * config.max_rows):
        assert "limit" in refusal(fork.post("counts", content=rows(count), headers=CSV))
    for filler in (b"{},", b"[],"):  # as many objects as the largest body can hold
        crowd = b'{"readings": [' + filler * (config.max_body_mb * MB // 3 - 10) + b"{}]}"
        assert fork.post("counts", content=gzip.compress(crowd, 1)).status_code == 413


def test_depth(capped):
    fork, config = capped

    def as_json(depth):
        return '{"readings": [], "note": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    def as_xml(depth):
        return "<detector>" + "<a>" * (depth - 1) + "</a>" * (depth - 1) + "</detector>"

    for body in (as_json, as_xml):
        assert "deep" not in fork.post("counts", content=body(config.limits.depth - 1)).text
        assert "deep" in fork.post("counts", content=body(10_000)).json()["detail"]
    assert fork.post(
        "incidents", content="[" * 50_000, headers={"Content-Type": "application/json"}
    ).is_client_error


def test_header_size(capped):
    fork, _ = capped
    url = httpx.URL(f"{fork.root}/status")
    with socket.create_connection((url.host, url.port), 30) as link:
        link.sendall(f"GET {url.path} HTTP/1.1\r\nHost: {url.host}\r\nCookie: ".encode())
        for _ in range(6):
            link.sendall(b"x" * 10_000)
            fork.get("status")  # by whose answer the server has read that piece too
        link.sendall(b"\r\n\r\n")
        assert link.recv(12) == b"HTTP/1.1 200"
    with connect(fork.stream_url(), additional_headers={"Cookie": "x" * 60_000}) as stream:
        assert next_of("status", stream)["name"] == "fork"
    assert fork.get("status", headers={"Cookie": "x" * 66_000}).status_code == 431
    with suppress(httpx.TransportError):  # the refusal may come while the header is still being sent
        assert fork.get("status", headers={"Cookie": "x" * 4 * MB}).status_code in (400, 431)


def star(zones, spare_links=0):
    """Zones around a hub, so that all pairs are connected, and a chain that leads nowhere."""
    nodes = [f"z{i},{i},1,{i}" for i in range(zones)] + [f"n{i},{i},0," for i in range(spare_links + 1)]
    ends = [f"z{i},n0" for i in range(zones)] + [f"n0,z{i}" for i in range(zones)]
    ends += [f"n{i},n{i + 1}" for i in range(spare_links)]
    files = fork_files(["0"], prior=None)
    for name, rows in (
        ("node.csv", nodes),
        ("link.csv", [f"{i},{e},true,1,1,60,1800" for i, e in enumerate(ends)]),
    ):
        files[name] = "\n".join([files[name].splitlines()[0], *rows])
    return zipped(files)


def test_network_size(capped):
    fork, config = capped
    url, zones = f"{fork.root}-large", int(config.max_pairs**0.5)
    assert fork.put(url, content=star(2, config.max_links - 4)).is_success
    assert "links" in refusal(fork.put(url, content=star(2, config.max_links)))
    assert "limit" in refusal(fork.put(url, content=star(2, 10 * config.max_links)))
    assert fork.put(url, content=star(zones)).is_success
    assert "limit" in refusal(fork.put(url, content=star(min(10 * zones, config.max_links // 2))))


def test_networks(start_capped):
    url = start_capped(max_networks=2)
    for name in ("one", "two", "two"):
        Network(url, name).push()
    third = Network(url, "three")
    assert "ODNOW_MAX_NETWORKS" in third.put(third.root, content=zipped(fork_files())).json()["detail"]


def test_subscribers(start_capped):
    fork = Network(url := start_capped(max_subscribers=3)).push()
    with ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(connect(fork.stream_url()))
        for _ in range(10):
            with pytest.raises(InvalidStatus, match="429"), connect(fork.stream_url()):
                pass
    until(lambda: "odnow_subscribers 0" in fork.get(f"{url}/metrics").text)


def test_request_rate_is_limited_for_each_key(start_capped):
    url = start_capped(max_requests_per_second=1, read_keys="busy,calm")
    busy = Network(url, key="busy")
    answers = [busy.get(f"{url}/v1/networks") for _ in range(10 * BURST_S)]
    assert all(answer.status_code == 200 for answer in answers[:BURST_S])
    assert Counter(answer.status_code for answer in answers)[429] > 5 * BURST_S
    assert all("retry-after" in answer.headers for answer in answers if answer.status_code == 429)
    assert Network(url, key="calm").get(f"{url}/v1/networks").status_code == 200


def test_a_caller_within_the_rate_is_never_refused_and_one_over_it_gets_the_rate():
    limit = RateLimit(10)
    assert all(limit.allows("calm", tick / 9.9) for tick in range(10_000))
    allowed = sum(limit.allows("busy", tick / 100) for tick in range(10_000))
    assert allowed == pytest.approx(10 * (100 + BURST_S), abs=1)

"""Fixtures of the service: a real store, and the API and a worker in threads of this process."""

import asyncio
import threading
from contextlib import ExitStack, contextmanager

import pytest
from threadpoolctl import threadpool_limits

from tests import live


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def _close_networks():
    """Fixtures of a wider scope come first, so theirs stay open."""
    before = len(live.Network.made)
    yield
    while len(live.Network.made) > before:
        live.Network.made.pop().close()


@pytest.fixture(scope="session")
def _session_server(tmp_path_factory):
    with live.Server(tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture
def server(_session_server):
    """An empty store."""
    _session_server.redis.config_set("maxmemory", 0)
    _session_server.redis.flushall()
    return _session_server


@pytest.fixture
async def store(server):
    from odnow.store.config import StoreConfig
    from odnow.store.connection import connect

    async with connect(StoreConfig(redis_url=server.url)) as connected:
        yield connected


@pytest.fixture
def client_of():
    """Takes the arguments of odnow's `Client`, and closes it after the test."""
    from odnow.client import Client

    with ExitStack() as stack:
        yield lambda *given, **options: stack.enter_context(Client(*given, **options))


@contextmanager
def worker_thread(config):
    from odnow_workers.worker import work

    loop, stopping = asyncio.new_event_loop(), asyncio.Event()
    thread = threading.Thread(target=loop.run_until_complete, args=(work(config, stopping),))
    thread.start()
    try:
        with threadpool_limits(1):  # as in a worker's own process
            yield
    finally:
        loop.call_soon_threadsafe(stopping.set)
        thread.join()
        loop.close()


@pytest.fixture
def start(server, tmp_path):
    """`start(**settings)` gives the address of a new API; with `worker=True` a worker starts too."""
    from odnow_cli.running.supervisor import serving
    from odnow_service.config import Config

    with ExitStack() as stack:

        def start(worker=False, **settings):
            config = Config(**{"redis_url": server.url} | settings)
            if worker:
                stack.enter_context(worker_thread(config))
            return stack.enter_context(serving(config, tmp_path, port=0, workers=0))

        yield start

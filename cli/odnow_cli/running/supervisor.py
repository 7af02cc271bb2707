"""The whole service in one call: the store, the workers and the API."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn
from fastapi import APIRouter, FastAPI
from pydantic import SecretStr
from websockets import http11

from odnow.model.errors import InputError
from odnow.store.config import StoreConfig
from odnow.store.health import check_at_start
from odnow_cli.running.children import kept
from odnow_cli.running.embedded import embedded_store
from odnow_service.app import create_app
from odnow_service.config import Config
from odnow_service.guard import HEADER_BYTES, is_loopback

UNREAD_MS = 60_000
DRAIN_S = 10


@contextmanager
def serving(
    config: Config,
    data_dir: Path,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int = 1,
    routers: Sequence[APIRouter] = (),
) -> Iterator[str]:
    """Gives the API's address once it answers; port 0 takes a free one. The store is stopped last."""
    if not config.has_keys and not is_loopback(host):
        raise InputError(
            f"without keys odnow listens on loopback only. To listen on {host}, set ODNOW_ADMIN_KEYS."
        )
    if not config.has_keys and "*" in config.cors_origins:
        raise InputError("ODNOW_CORS_ORIGINS=* would let any web page in. List the origins, or set keys.")
    if config.redis_url is None and config.wait_replicas:
        raise InputError(
            "the embedded store has no replicas. Unset ODNOW_WAIT_REPLICAS, or set ODNOW_REDIS_URL."
        )
    with ExitStack() as stack:
        if config.redis_url is None:
            config = config.on(stack.enter_context(embedded_store(data_dir, config.max_store_mb)))
        listener = stack.enter_context(_listen(host, port))
        check_at_start(config)
        command = [sys.executable, "-P", "-m", "odnow_cli", "worker"]
        stack.enter_context(kept("worker", command, _worker_environment(config), workers))
        stack.enter_context(_api(create_app(config, routers), listener))
        yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


def _worker_environment(config: Config) -> dict[str, str]:
    env = {key: value for key, value in os.environ.items() if not key.upper().startswith("ODNOW_")}
    for name, value in config.model_dump(include=set(StoreConfig.model_fields), exclude_none=True).items():
        env[f"ODNOW_{name.upper()}"] = (
            value.get_secret_value() if isinstance(value, SecretStr) else str(value)
        )
    return env


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except OSError as error:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(
            f"cannot listen on {host}:{port} ({why}). Choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if sys.platform == "linux":  # or a client that stops reading holds its socket and buffers for ever
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_MS)
    with suppress(ImportError, ValueError, OSError):  # each subscriber is an open file
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return listener


@contextmanager
def _api(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    http11.MAX_LINE_LENGTH = 2 * HEADER_BYTES  # a WebSocket's headers are read again, by another parser
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="on",
            http="h11",  # the faster parser puts no limit on the size of headers
            h11_max_incomplete_event_size=2 * HEADER_BYTES,  # so that the guard is the one to refuse
            backlog=4096,
            ws_max_size=4096,  # subscribers have nothing to say
            ws_per_message_deflate=False,  # it would compress each window once for every subscriber
            timeout_keep_alive=75,
            timeout_graceful_shutdown=DRAIN_S,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), name="api", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise RuntimeError("the API did not start")
        yield
    finally:
        server.should_exit = True
        thread.join(2 * DRAIN_S)


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets. A second signal ends the process at once."""
    stop = threading.Event()

    def on_signal(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

"""A worker's `/healthz` and `/readyz`. A thread of their own answers them, even if the worker is stuck."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from odnow.model.errors import InputError

STUCK_S = 120.0  # well over the longest that a beat can wait for the store


@dataclass
class Pulse:
    trouble: str = "the worker is starting"
    beat_at: float = field(default_factory=time.monotonic)

    def beat(self, trouble: str) -> None:
        self.trouble, self.beat_at = trouble, time.monotonic()

    def answer(self, path: str) -> tuple[int, dict[str, str]]:
        if path not in ("/healthz", "/readyz"):
            return 404, {"detail": "a worker answers only /healthz and /readyz"}
        if time.monotonic() > self.beat_at + STUCK_S:
            return 503, {"detail": "the worker is stuck. Restart it."}
        if path == "/readyz" and self.trouble:
            return 503, {"detail": self.trouble}
        return 200, {"status": "ok"}


@contextmanager
def answering(pulse: Pulse, host: str, port: int) -> Iterator[None]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            status, body = pulse.answer(self.path)
            self.send_response_only(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

        def handle_error(self, *_: object) -> None:
            """A prober that hangs up is no news."""

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}). Choose another --probe-host or --probe-port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()

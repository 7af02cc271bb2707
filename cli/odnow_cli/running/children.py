"""A child process that is started again whenever it dies."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

TETHER = Path(__file__).with_name("tether.py")
STOP_S = 25.0

logger = logging.getLogger(__name__)


class Child:
    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str], keep_open: Sequence[int]
    ) -> None:
        self.name, self.command, self.env, self.keep_open = name, command, env, keep_open
        self.stopping = threading.Event()
        self.exits = 0
        # Linux ties a child to the thread that started it, so one thread starts it every time.
        self.keeper = threading.Thread(target=self._keep, name=name, daemon=True)

    def _keep(self) -> None:
        # On Windows no process can become another, so the tether would seem to be a child that died.
        tether = [] if sys.platform == "win32" else [sys.executable, "-I", str(TETHER), str(os.getpid())]
        pause_s = 0.0
        while not self.stopping.wait(pause_s):
            began = time.monotonic()
            # In a session of its own, so that Ctrl-C reaches only the parent, which stops things in order.
            process = subprocess.Popen(
                [*tether, *self.command],
                env=self.env,
                stdin=subprocess.DEVNULL,
                pass_fds=self.keep_open,
                start_new_session=True,
            )
            while process.poll() is None:
                if self.stopping.wait(0.1):
                    return self._stop(process)
            self.exits += 1
            logger.error(
                "process died; starting it again", extra={"child": self.name, "code": process.returncode}
            )
            pause_s = 0.0 if time.monotonic() - began > 10 else min(2 * pause_s + 0.2, 10.0)
        return None

    def _stop(self, process: subprocess.Popen[bytes]) -> None:
        process.terminate()
        try:
            process.wait(STOP_S)
        except subprocess.TimeoutExpired:
            logger.warning("process did not stop in time; killing it", extra={"child": self.name})
            process.kill()
            process.wait()


@contextmanager
def kept(
    name: str, command: Sequence[str], env: Mapping[str, str], count: int = 1, keep_open: Sequence[int] = ()
) -> Iterator[list[Child]]:
    children = [Child(name, command, env, keep_open) for _ in range(count)]
    for child in children:
        child.keeper.start()
    try:
        yield children
    finally:
        for child in children:
            child.stopping.set()
        for child in children:
            child.keeper.join()

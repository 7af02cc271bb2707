"""Tells the user why the first run is slow."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class Compiling(event.Listener):  # type: ignore[misc]
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self.seen = say, False

    def on_start(self, _: object) -> None:
        if not self.seen:
            self.say("Compiling the numerical kernels. This takes up to a minute, and the result is cached.")
            gc.freeze()  # or the compiler's many objects make each collection walk every imported module
        self.seen = True

    def on_end(self, _: object) -> None:
        pass


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def announce_compiling(say: Callable[[str], None] = _to_stderr) -> Iterator[Compiling]:
    with event.install_listener("numba:compile", listener := Compiling(say)):
        yield listener

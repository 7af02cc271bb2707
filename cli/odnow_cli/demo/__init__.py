"""`odnow demo`: the whole service on a made-up town, with a sped-up feed."""

import signal
from typing import Annotated

import typer


def demo(port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000) -> None:
    """Run everything on a small made-up town, with a sped-up live feed. Nothing is kept."""
    # Until the service starts there is nothing to tidy, and the compiler would swallow a KeyboardInterrupt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    from odnow_cli.demo.show import run

    run(port)

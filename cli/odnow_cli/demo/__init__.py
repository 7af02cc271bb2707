"""`odnow demo`: the whole service on a made-up town, with a sped-up feed."""

import signal
import subprocess
import sys
from typing import Annotated

import typer


def demo(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on; 0 picks a free one.")
    ] = 8000,
) -> None:
    """Run the service on a simulated town with an accelerated feed. No data is kept."""
    # Until the service starts there is nothing to tidy, and the compiler would swallow a KeyboardInterrupt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # A second core compiles the estimators' kernels while this process compiles the simulator's.
    with subprocess.Popen([sys.executable, "-P", "-m", "odnow_cli.demo.rehearsal"]) as rehearsal:
        try:
            from odnow_cli.demo.show import run

            run(port, rehearsal.wait)
        finally:
            rehearsal.kill()

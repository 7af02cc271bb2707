"""The list of commands. Each imports its heavy parts only when it runs, so `--help` is quick."""

import sys

import typer

from odnow.model.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def odnow() -> None:
    """Estimate origin-destination road demand from detector counts."""


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

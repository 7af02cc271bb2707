"""`odnow push` and `odnow replay`."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from odnow.model.errors import InputError
from odnow.store.keys import NAME_PATTERN
from odnow_cli.console import show
from odnow_cli.estimate import ScenarioPath

URL = "http://127.0.0.1:8000"
Url = Annotated[
    str, typer.Option(envvar="ODNOW_URL", help="The service's address. Put its key in ODNOW_KEY.")
]


def push(
    scenario: ScenarioPath,
    url: Url = URL,
    name: Annotated[
        str | None, typer.Option(help="The network's name.", show_default="that in scenario.toml")
    ] = None,
) -> None:
    """Upload a scenario to the service, to create or update a network."""
    from odnow.client import Client
    from odnow.formats.checks.sizing import question_size
    from odnow.formats.findings import Findings, printable
    from odnow.formats.scenario import pack_scenario

    findings = Findings()
    loaded, zipped = pack_scenario(scenario, findings)
    needs = question_size(loaded, findings)
    show(findings)
    name = name or loaded.name
    check_name(name, "Give another with --name.")
    with Client(url) as service:
        answer = service.push(name, zipped)
    print(f"Pushed {name}: {len(loaded.pairs):,} pairs and {len(loaded.detectors.ids):,} detectors")
    for heading, lines in (("Changes", answer.get("changes")), ("To be learned again", answer.get("afresh"))):
        if lines:
            print(f"{heading}:", *map(printable, lines), sep="\n  ")
    print(f"On one core of a worker, {needs}")


def replay(
    name: Annotated[str, typer.Argument(help="A network in the service.")],
    counts: Annotated[list[Path], typer.Argument(help="Files of counts or other readings.")],
    url: Url = URL,
    speed: Annotated[
        float, typer.Option(min=0, help="A multiple of real time; 0 posts as fast as possible.")
    ] = 0,
) -> None:
    """Post files of readings to the service, as a live feed would."""
    import numpy as np
    from rich.console import Console
    from rich.progress import Progress

    from odnow.client import Client
    from odnow.client.schemas import Receipt
    from odnow.formats.findings import Findings, printable
    from odnow.formats.readings import read_readings
    from odnow_cli.running import replay as replaying

    check_name(name, "Give the name that `odnow push` printed.")
    with Client(url) as service:
        scenario = replaying.scenario_of(service, name)
    readings = read_readings(counts, scenario, findings := Findings(), skip_bad_rows=True)
    show(findings)
    if not len(ends := np.concatenate([readings.end, readings.trips.end])):
        raise InputError(f"{', '.join(map(str, counts))}: no usable reading of a detector of {name}")
    first, reasons = int(ends.min()), list[str]()
    with Client(url) as service, Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Posting", total=int(ends.max()) - first)

        def posted(end: int, receipt: Receipt) -> None:
            bar.update(task, completed=end - first)
            if receipt["rejected"] and not reasons:
                reasons.append(receipt["rejected"][0]["reason"])

        fates = replaying.replay(service, name, scenario, readings, speed, posted=posted)
    if reasons:
        print(f"warning: first rejected reading: {printable(reasons[0])}", file=sys.stderr)
    print(f"Posted to {name}: " + ", ".join(f"{count:,} {fate}" for fate, count in fates.items()))


def check_name(name: str, remedy: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"{name!r} is not a valid network name: use up to 64 letters, digits, _, . and -. {remedy}"
        )

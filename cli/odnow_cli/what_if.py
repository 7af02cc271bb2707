"""`odnow what-if`."""

from pathlib import Path
from typing import Annotated

import typer

from odnow.formats.findings import Findings
from odnow.model.errors import InputError
from odnow_cli.console import show
from odnow_cli.estimate import OutFolder, ScenarioPath


def what_if(
    scenario: ScenarioPath,
    counts: Annotated[list[Path], typer.Argument(help="Files of readings.", show_default=False)],
    at: Annotated[str, typer.Option(help="The date and time to start from.", show_default=False)],
    incidents: Annotated[Path, typer.Option(help="A file like incidents.csv.", show_default=False)],
    out: OutFolder,
    minutes: Annotated[int, typer.Option(help="How far to run, at most 180.")] = 60,
) -> None:
    """Run on from the traffic at a time, with and without some incidents, and write the delay."""
    from odnow import library
    from odnow.formats.forecasts import instant, read_incident_file
    from odnow.formats.readings import read_readings
    from odnow.formats.results import write_what_if
    from odnow.formats.scenario import load_scenario
    from odnow_cli.compiling import announce_compiling

    findings = Findings()
    loaded = load_scenario(scenario, findings)
    try:
        time = instant(at, loaded.clock)
    except ValueError as error:
        raise InputError(f"--at {at!r} {error}") from None
    tried = read_incident_file(incidents, loaded, findings)
    readings = read_readings(counts, loaded, findings)
    show(findings)
    with announce_compiling():
        found = library.what_if(loaded, readings, at=time, minutes=minutes, incidents=tried)
    write_what_if(out, loaded, found)
    print(f"The delay is {found.delay_vehicle_hours:,.1f} vehicle hours. Wrote it by link to {out}")

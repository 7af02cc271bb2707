"""`odnow check`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from odnow.model.errors import InputError
from odnow_cli.console import show
from odnow_cli.estimate import ScenarioPath


def check(
    scenario: ScenarioPath,
    counts: Annotated[
        list[Path] | None, typer.Argument(help="Files of readings, in any format.", show_default=False)
    ] = None,
) -> None:
    """List every fault and default in a scenario and its readings, and say whether they can work."""
    from odnow.formats import review
    from odnow.formats.findings import BadFiles, Findings, counted, printable
    from odnow.formats.readings import read_readings
    from odnow.formats.scenario import load_scenario
    from odnow_cli.compiling import announce_compiling

    findings, lines = Findings(), list[str]()
    try:
        loaded = load_scenario(scenario, findings)
        lines += review.describe(loaded)
        if counts:
            with suppress(BadFiles):  # they are among the findings
                lines += review.review_readings(loaded, read_readings(counts, loaded, findings), findings)
        with announce_compiling():
            lines += review.review_coverage(loaded, findings)
    except BadFiles as bad:
        findings.extend(bad.findings)
    show(findings, everything=True)
    for line in lines:
        print(printable(line))
    if findings.errors:
        raise InputError(f"{counted(len(findings.errors), 'fault')} to correct")
    print(f"No faults, {counted(sum(finding.level == 'warning' for finding in findings), 'warning')}.")

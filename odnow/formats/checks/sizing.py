"""Says before a long wait whether a network will fit in memory and keep up with its roll."""

from odnow.estimation.needs import needs
from odnow.formats.findings import Findings
from odnow.formats.limits import machine_megabytes
from odnow.model.scenario import Scenario

SMALLER = "Fewer zones, a prior that lists the pairs that matter, or fewer side streets would need less"


def question_size(scenario: Scenario, findings: Findings, megabytes: float | None = None) -> str:
    """Says what a network needs, and warns if that is more than `megabytes` of memory, or than its roll."""
    need, settings = needs(scenario), scenario.settings
    megabytes = machine_megabytes() if megabytes is None else megabytes
    memory = f"{need.megabytes / 1000:.1f} GB"
    if need.megabytes > megabytes:
        findings.warn(
            f"a stage will need about {memory}, but this machine has {megabytes / 1000:.1f}. {SMALLER}"
        )
    if (every := need.stage_s * len(settings.methods)) > settings.roll_seconds:
        findings.warn(
            f"the stages of one roll will take about {every:.0f} s on one worker, which is more than "
            f'roll_seconds ({settings.roll_seconds}). Set methods = ["fixed"] or a longer roll, or run a '
            f"worker for each method. {SMALLER}"
        )
    return f"a stage will take about {max(need.stage_s, 0.1):.1f} s and {memory}"

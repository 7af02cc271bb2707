"""A quick estimate of what a network's stages will take, from its size alone.

The rates are of one core of the machine of docs/performance.md, and good to a factor of two or so.
"""

from dataclasses import dataclass

from odnow.model.scenario import Scenario

# For each detector, pair and link.
SECONDS = 2.5e-3, 2.5e-5, 2.5e-5
MEGABYTES = 0.12, 0.005, 0.005
IDLE_MEGABYTES = 250


@dataclass(frozen=True)
class Needs:
    stage_s: float  # of one estimator
    megabytes: float


def needs(scenario: Scenario) -> Needs:
    sizes = len(scenario.detectors.ids), len(scenario.pairs), len(scenario.network.links.ids)
    seconds, megabytes = (
        sum(rate * size for rate, size in zip(rates, sizes, strict=True)) for rates in (SECONDS, MEGABYTES)
    )
    return Needs(seconds, IDLE_MEGABYTES + megabytes)

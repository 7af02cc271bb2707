"""A detector that has counted short for hours."""

from dataclasses import replace

import pytest

import odnow
from odnow.model.readings import Readings
from tests.estimation.test_sound_counts import SEVEN, steady, town


def health_after(hours_short, vph, share):
    """Of a branch that counts a seventh of 600 vehicles an hour, then a `share` of `vph` for two hours."""
    branches = {"m-B": 600, "m-C": 600}
    readings = [
        steady({"A-m": 1200} | branches, SEVEN - 3600 * (hours_short + 1), hours=1),
        steady({"A-m": 1200} | branches | {"m-B": 600 / 7}, SEVEN - 3600 * hours_short, hours=hours_short),
        steady({"A-m": 2 * vph, "m-B": share * vph, "m-C": vph}),
    ]
    scenario = town()
    scenario = replace(scenario, settings=replace(scenario.settings, roll_seconds=900))
    health = odnow.estimate(scenario, Readings.join(readings)).last.detectors.health
    return health[scenario.detectors.ids.index("m-B")]


@pytest.mark.parametrize(("vph", "share", "expected"), [(12, 1 / 7, "unbalanced"), (600, 1, "ok")])
def test_it_stays_faulty_while_traffic_is_too_thin_to_prove_that_anew_and_is_back_once_mended(
    vph, share, expected
):
    assert health_after(4, vph, share) == expected

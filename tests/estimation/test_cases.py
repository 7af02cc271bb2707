"""The bars of the outside cases, by their own scorer."""

import pytest

import odnow
from benchmarks.accuracy import CASES, EVERY_BAR, MORE_CASES, read_case, score

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [*CASES, *MORE_CASES])
def test_the_default_method_passes_every_bar(shared, name):
    scenario, readings = read_case(name, shared)
    figures, missed = score(name, scenario, odnow.estimate(scenario, readings), shared, EVERY_BAR)
    assert figures
    assert missed == [], figures

"""The bars of the outside cases, by their own scorer."""

import pytest

import odnow
from benchmarks.accuracy import CASES, read_case, score

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [*CASES, "cloverleaf", "crash", "bologna", "detour", "berlin"])
def test_the_default_method_passes_every_bar(shared, name):
    scenario, readings = read_case(name, shared)
    figures, missed = score(name, scenario, odnow.estimate(scenario, readings), shared)
    assert figures
    assert missed == [], figures

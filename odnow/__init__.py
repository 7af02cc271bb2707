"""Real-time origin-destination road demand from streaming detector counts.

The names below are the library's public surface; docs/library.md describes them. Each is imported on
first use, so that the command line starts without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from odnow.estimation.run import estimate as estimate
    from odnow.estimation.simulation import simulate as simulate
    from odnow.estimation.simulation import simulate_equilibrium as simulate_equilibrium
    from odnow.estimation.static.assignment import assign as assign
    from odnow.estimation.static.variability import DailyCounts as DailyCounts
    from odnow.estimation.static.variability import estimate_variability as estimate_variability
    from odnow.formats.readings import read_readings as read_readings
    from odnow.formats.results import write_estimate as write_estimate
    from odnow.formats.scenario import load_scenario as load_scenario
    from odnow.model.errors import InputError as InputError
    from odnow.model.flows import flows as flows
    from odnow.model.flows import select_link as select_link
    from odnow.model.network import Incident as Incident
    from odnow.model.readings import Readings as Readings

_HOMES = {
    "DailyCounts": "estimation.static.variability",
    "Incident": "model.network",
    "InputError": "model.errors",
    "Readings": "model.readings",
    "assign": "estimation.static.assignment",
    "estimate": "estimation.run",
    "estimate_variability": "estimation.static.variability",
    "flows": "model.flows",
    "load_scenario": "formats.scenario",
    "read_readings": "formats.readings",
    "select_link": "model.flows",
    "simulate": "estimation.simulation",
    "simulate_equilibrium": "estimation.simulation",
    "write_estimate": "formats.results",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'odnow' has no attribute {name!r}")
    return getattr(import_module(f"odnow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

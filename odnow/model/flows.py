"""A window's trips by the user's own ids."""

from odnow.model.arrays import Floats
from odnow.model.errors import InputError
from odnow.model.results import Window
from odnow.model.scenario import Scenario

Flows = dict[tuple[str, str], float]


def _named(scenario: Scenario, volume: Floats) -> Flows:
    return dict(zip(scenario.pair_ids, volume.tolist(), strict=True))


def flows(scenario: Scenario, window: Window) -> Flows:
    """The trips that set off in a window, by origin and destination zone."""
    return _named(scenario, window.volume)


def select_link(scenario: Scenario, window: Window, link_id: str) -> Flows:
    """Those of a window's trips whose route uses a link."""
    link = scenario.network.links.index_of(link_id)
    if window.paths is None:
        raise InputError("This window has no routes, as it is a forecast or a stand-in. Use another.")
    through = _named(scenario, window.paths.through(link, len(scenario.pairs)))
    return {pair: volume for pair, volume in through.items() if volume > 0}

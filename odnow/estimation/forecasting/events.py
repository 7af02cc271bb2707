"""Events: losses of capacity that nobody reported, surges, and detector faults. Each is raised once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.forecasting.forecaster import Forecaster
from odnow.estimation.forecasting.losses import losses
from odnow.estimation.forecasting.rules import QUARTER_S, steps_in
from odnow.estimation.forecasting.series import step_seconds
from odnow.model.network import Incident
from odnow.model.results import DetectorReport, Event
from odnow.model.scenario import Scenario

CLEAR_S = 1800  # without a sign of an event, after which the next is a new one


@dataclass(frozen=True)
class Sighting:
    """The last sign of one kind of event at one place."""

    time: int
    event: Event | None = None  # the open event that it belongs to; None at a reported incident


Raised = dict[str, Sighting]  # by "kind/place"


def new_events(
    scenario: Scenario,
    forecaster: Forecaster,
    report: DetectorReport,
    reported: Sequence[Incident],
    found: Sequence[Event],
    raised: Raised,
) -> tuple[Raised, tuple[Event, ...]]:
    """`raised` after this stage, and the events that are new."""
    time, step = forecaster.time, step_seconds(scenario.settings)
    quarter = steps_in(QUARTER_S, step)
    read, usual = forecaster.read[-2 * quarter :], forecaster.usual(scenario, -2 * quarter, 2 * quarter).own
    read, usual = (each[..., : len(report.health)] for each in (read, usual))
    working = np.array([health in ("ok", "unbalanced") for health in report.health], bool)
    ids, link = scenario.network.links.ids, scenario.detectors.link
    signs = list(losses(scenario, read, usual, working, time))
    signs += [(each, [each.reason if each.kind == "surge" else each.link_id]) for each in found]
    for detector, name in enumerate(scenario.detectors.ids):
        if report.health[detector] != "ok":
            fault = Event("detector_fault", ids[link[detector]], name, time, reason=report.reason[detector])
            signs.append((fault, [name]))

    raised = {name: seen for name, seen in raised.items() if seen.time > time - CLEAR_S}
    for name in (f"incident/{each.link_id}" for each in reported if each.start <= time < each.end):
        raised[name] = replace(raised.get(name, Sighting(time)), time=time)
    events = []
    for event, places in signs:
        names = [f"{event.kind}/{place}" for place in places]
        earlier = [raised[name].event for name in names if name in raised]
        ongoing = next(filter(None, earlier), None) if earlier else event
        if ongoing:
            ongoing = replace(ongoing, until=time)
            raised |= {
                name: replace(seen, event=ongoing) for name, seen in raised.items() if seen.event == ongoing
            }
            events += [] if earlier else [ongoing]
        raised |= dict.fromkeys(names, Sighting(time, ongoing))
    return raised, tuple(events)


def open_events(raised: Raised) -> tuple[Event, ...]:
    return tuple(dict.fromkeys(seen.event for seen in raised.values() if seen.event))

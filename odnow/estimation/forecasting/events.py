"""Events: losses of capacity that nobody reported, surges, and detector faults. Each is raised once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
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
    signs = list(losses(scenario, read, usual, working, time))
    signs += [(each, [each.reason if each.kind == "surge" else each.link_id]) for each in found]
    signs += _faults(scenario, report, time)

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


def _faults(scenario: Scenario, report: DetectorReport, time: int) -> Iterator[tuple[Event, list[str]]]:
    """Each with its place. A fault that most detectors share is one event, which names the first of them."""
    detectors, by_reason = scenario.detectors, defaultdict(list)
    for detector, name in enumerate(detectors.ids):
        if report.health[detector] != "ok":
            link_id, reason = scenario.network.links.ids[detectors.link[detector]], report.reason[detector]
            by_reason[reason].append(Event("detector_fault", link_id, name, time, reason=reason))
    for reason, events in by_reason.items():
        if len(events) > max(len(detectors.ids) / 2, 2):
            yield replace(events[0], reason=f"{reason}; the same at {len(events) - 1} other detectors"), [""]
        else:
            yield from ((each, [each.detector_id]) for each in events)


def open_events(raised: Raised) -> tuple[Event, ...]:
    return tuple(dict.fromkeys(seen.event for seen in raised.values() if seen.event))

"""Events: losses of capacity that nobody reported, surges, and detector faults.

A loss of capacity has a queue behind it, where there is usually none, and a starved road beyond it that runs
freely. A usual jam discharges at capacity and starves nothing; a faulty detector shows only one of the two.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from odnow.estimation.forecasting.forecaster import Forecaster
from odnow.estimation.forecasting.rules import QUARTER_S, steps_in
from odnow.estimation.forecasting.series import COUNT, SPEED, mean, step_seconds
from odnow.model.arrays import Flags, Floats, ratio
from odnow.model.network import Incident
from odnow.model.results import DetectorReport, Event
from odnow.model.scenario import Scenario

QUEUED = 0.6  # of the usual speed
STARVED = 0.8  # of the expected count
SURGE = 1.5  # of the usual count
DEVIATIONS = 4.0  # of a Poisson count, beyond which a difference is not chance
REACH_M = 3000.0  # from a queue to the detector that it starves
CLEAR_S = 1800  # without a sign of an event, after which the next is a new one

Raised = dict[str, int]  # when each kind of event was last seen on each link


def new_events(
    scenario: Scenario,
    forecaster: Forecaster,
    report: DetectorReport,
    reported: Sequence[Incident],
    raised: Raised,
) -> tuple[Raised, tuple[Event, ...]]:
    time, step = forecaster.time, step_seconds(scenario.settings)
    quarter = steps_in(QUARTER_S, step)
    read, usual = forecaster.read[-2 * quarter :], forecaster.usual(scenario, -2 * quarter, 2 * quarter)
    read, usual = (each[..., : len(report.health)] for each in (read, usual))
    working = np.array([health in ("ok", "unbalanced") for health in report.health], bool)
    ids, link = scenario.network.links.ids, scenario.detectors.link
    signs = list(_losses(scenario, read, usual, working, time))

    count, expected = (each[-quarter:, COUNT].sum(axis=0) for each in (read, usual))
    surging = (
        working & (count > SURGE * expected) & (count - expected > DEVIATIONS * np.sqrt(count + expected))
    )
    for detector, name in enumerate(scenario.detectors.ids):
        place = ids[link[detector]]
        if surging[detector]:
            factor = float(count[detector] / max(expected[detector], 1))
            signs.append((Event("surge", place, name, time - quarter * step, factor), [place]))
        if report.health[detector] != "ok":
            fault = Event("detector_fault", place, name, time, reason=report.reason[detector])
            signs.append((fault, [name]))

    raised = {name: seen for name, seen in raised.items() if seen > time - CLEAR_S}
    raised |= {f"incident/{each.link_id}": time for each in reported if each.start <= time < each.end}
    events = []
    for event, places in signs:
        names = [f"{event.kind}/{place}" for place in places]
        if not any(name in raised for name in names):
            events.append(event)
        raised |= dict.fromkeys(names, time)
    return raised, tuple(events)


def _losses(
    scenario: Scenario, read: Floats, usual: Floats, working: Flags, time: int
) -> Iterator[tuple[Event, list[str]]]:
    """Each loss of capacity, with the links from its queue to the starved detector."""
    ids, step = scenario.network.links.ids, step_seconds(scenario.settings)
    slow = read[:, SPEED] < QUEUED * usual[:, SPEED]
    # What is usual, at today's level before the last quarter hour.
    before = len(read) // 2
    level = ratio(mean(read[:before, COUNT]), mean(usual[:before, COUNT]), np.nan)
    expected = level * usual[-1, COUNT]
    count = read[-1, COUNT]
    starved = working & (count < STARVED * expected) & (expected - count > DEVIATIONS * np.sqrt(expected))
    starved &= read[-1, SPEED] > QUEUED * usual[-1, SPEED]
    if not starved.any():
        return
    on_link = {
        int(link): detector for detector, link in enumerate(scenario.detectors.link) if working[detector]
    }
    for queued in np.flatnonzero(slow[-1] & working):
        since = time - step * int(np.cumprod(slow[::-1, queued]).sum())
        for way in _ways_on(scenario, int(scenario.detectors.link[queued]), on_link):
            if starved[beyond := on_link[way[-1]]]:
                event = Event(
                    kind="incident",
                    link_id=ids[way[(len(way) - 1) // 2]],
                    detector_id=scenario.detectors.ids[queued],
                    since=since,
                    factor=float(ratio(count[beyond], expected[beyond])),
                    reason=f"a queue here, and little traffic at {scenario.detectors.ids[beyond]}",
                )
                yield event, [ids[link] for link in way]


def _ways_on(scenario: Scenario, start: int, watched: dict[int, int]) -> Iterator[list[int]]:
    """The links from `start` to each next detector within reach."""
    (offsets, onto), length = scenario.network.turns, scenario.network.links.length_m
    ways, reached = [[start]], {start}
    for way in ways:
        for link in onto[offsets[way[-1]] : offsets[way[-1] + 1]].tolist():
            if link not in reached:
                reached.add(link)
                if link in watched:
                    yield [*way, link]
                elif length[[*way[1:], link]].sum() < REACH_M:
                    ways.append([*way, link])

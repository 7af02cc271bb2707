"""Losses of capacity that nobody reported.

The road beyond one is starved, and runs freely. Behind it is a queue, where there is usually none, which
passes fewer vehicles than usual. A jam of heavy demand discharges at capacity and starves nothing; a faulty
detector shows only one of the signs; and a queue that spreads from an older one nearby needs no other cause.

Until the queue reaches a detector, more go in than come out. That is taken for a sign only where the
detectors further on are starved as well, so that it is not the fault of one.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from odnow.estimation.forecasting.series import COUNT, SPEED, mean, step_seconds
from odnow.model.arrays import Flags, Floats, ratio
from odnow.model.results import Event
from odnow.model.scenario import Scenario

QUEUED = 0.6  # of the usual speed
STARVED = 0.85  # of the expected count
DEVIATIONS = 4.0  # of a count, beyond which a difference is not chance
REACH_M = 3000.0  # from a queue to the detector that it starves, or to another that it spreads from


def losses(
    scenario: Scenario, read: Floats, usual: Floats, working: Flags, time: int
) -> Iterator[tuple[Event, list[str]]]:
    """Each with the links from its queue to the starved detector. Arrays are of the last half hour."""
    ids, link, step = scenario.network.links.ids, scenario.detectors.link, step_seconds(scenario.settings)
    slow = read[:, SPEED] < QUEUED * usual[:, SPEED]
    # What is usual, at today's level before the last quarter hour.
    before = len(read) // 2
    level = ratio(mean(read[:before, COUNT]), mean(usual[:before, COUNT]), np.nan)
    count, expected = read[-1, COUNT], level * usual[-1, COUNT]
    # Signals and platoons spread counts more widely than Poisson's law does.
    dispersion = ratio((read - level * usual)[:before, COUNT] ** 2, usual[:before, COUNT], np.nan)
    variance = expected * np.fmax(mean(dispersion.ravel()), 1)
    fewer = count < STARVED * expected
    starved = working & fewer & (expected - count > DEVIATIONS * np.sqrt(variance)) & ~slow[-1]
    if not starved.any():
        return
    on_link = {int(link[detector]): detector for detector in np.flatnonzero(working).tolist()}
    # Speeds as a share of those on file, over what most detectors usually have of theirs.
    pace = np.array([read[-1, SPEED], usual[-1, SPEED]]) / scenario.network.links.free_speed_mps[link]
    now, usually = ratio(pace, np.median(pace[1, pace[1] > 0]) if (pace[1] > 0).any() else 0, np.nan)
    signs = np.where(slow[-1], fewer & (usually > STARVED), count >= STARVED * expected)

    def next_detectors(detector: int) -> list[int]:
        return [on_link[way[-1]] for way in _ways_on(scenario, int(link[detector]), on_link)]

    for behind in np.flatnonzero(working & signs).tolist():
        ways = list(_ways_on(scenario, int(link[behind]), on_link))
        beyond = [on_link[way[-1]] for way in ways]
        if not starved[beyond].any() or (now[beyond] < QUEUED).any():
            continue
        steps = max(int(np.cumprod(slow[::-1, behind]).sum()), 1)
        if steps == len(slow) or (slow[:-steps].any(axis=0) & _near(scenario, behind)).any():
            continue
        way = min(ways, key=lambda way: (not starved[on_link[way[-1]]], len(way)))
        worst = on_link[way[-1]]
        if not slow[-1, behind]:
            further = next_detectors(worst)
            missing = (expected - count)[beyond].sum()
            same_road = (
                missing > (1 - QUEUED) * max(expected[beyond].sum(), expected[behind])
                and missing < count[behind]
            )
            if not (same_road and further and fewer[further].all()):
                continue
        sign = "a queue here" if slow[-1, behind] else "the usual traffic here"
        event = Event(
            kind="incident",
            link_id=ids[way[(len(way) - 1) // 2]],
            detector_id=scenario.detectors.ids[behind],
            since=time - step * steps,
            factor=float(ratio(count[worst], expected[worst])),
            reason=f"{sign}, and little traffic at {scenario.detectors.ids[worst]}",
        )
        yield event, [ids[each] for each in way]


def _near(scenario: Scenario, detector: int) -> Flags:
    """[detectors] within reach by road, in either direction."""
    links, at = scenario.network.links, scenario.network.links.head[scenario.detectors.link]
    roads = sparse.csr_array(
        (links.length_m + 1, (links.tail, links.head)), (len(scenario.network.nodes.ids),) * 2
    )
    return np.isfinite(dijkstra(roads, directed=False, indices=at[detector], limit=REACH_M)[at])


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

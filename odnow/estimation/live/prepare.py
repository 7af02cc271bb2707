"""From a state and readings to the setting of a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.inputs.cold import cold_point
from odnow.estimation.inputs.conditions import conditions, lengthened
from odnow.estimation.inputs.counts import Counts, Fault, screen
from odnow.estimation.inputs.free import free_point
from odnow.estimation.inputs.horizon import Horizon
from odnow.estimation.inputs.initial import Initial, fixed_point
from odnow.estimation.inputs.memory import Usual
from odnow.estimation.inputs.observe import observe
from odnow.estimation.inputs.past import periods
from odnow.estimation.inputs.prior import Given, seed, starting_point
from odnow.estimation.inputs.routing import crossings_of, usual_pattern
from odnow.estimation.inputs.setting import Setting
from odnow.estimation.inputs.sight import Crossings, Sight
from odnow.estimation.live.state import State
from odnow.model.arrays import Floats, ratio
from odnow.model.network import Incident
from odnow.model.readings import Observations, Readings
from odnow.model.scenario import Scenario
from odnow.traffic.supply import Supply, with_changes


@dataclass(frozen=True, eq=False)
class Prepared:
    setting: Setting
    reported: Observations  # as they came
    observations: Observations  # without the counts that are wrong on their face
    faults: list[Fault]  # which those are
    supply: Supply
    guess: Floats  # [slots, pairs]
    wait_s: Floats  # [intervals, links]
    link_time_s: Floats  # [slots, links] as drivers expect them


def prepare(
    scenario: Scenario, state: State, readings: Readings, horizon: Horizon, incidents: Sequence[Incident]
) -> Prepared:
    reported = observe(scenario, readings, state.needs_readings_after, horizon.time)
    wrong, faults = screen(scenario, reported)
    observations = replace(reported, count=np.where(wrong, np.nan, reported.count))
    trusted = _without(observations, state.faults)

    crossings, links = crossings_of(scenario, state.routes), scenario.network.links
    stated = starting_point(scenario, horizon.intervals)
    usual = state.memory.recall(scenario, horizon.intervals, stated.volume)
    begun = horizon.begun
    taste = usual.taste[begun].mean(axis=0, keepdims=True)
    free_shares = crossings.choice.shares(links.free_time_s[None], taste)[0]
    _sow(scenario, horizon, usual, stated, trusted, crossings, free_shares)

    guess, wait = usual.volume.copy(), np.zeros((len(begun), len(links.ids)))
    for interval, window in enumerate(state.open[: len(guess)]):
        if stated.stated[interval] or usual.days[interval]:
            guess[interval] = window.volume
    wait[: len(state.wait_s)] = state.wait_s.reshape(-1, len(links.ids))[: len(wait)]
    volume = (guess[begun] + usual.volume[begun]).mean(axis=0) / 2 + 1e-6

    seen = conditions(
        scenario, horizon, trusted, Sight(crossings, free_shares, volume), usual, state.memory.roads
    )
    supply = with_changes(seen.supply, scenario, incidents)
    if len(state.extra_time_s):
        supply = lengthened(supply, links, horizon.blocks[:1], state.extra_time_s[None])
    link_time = supply.mean_run_time_s(horizon.slots) + wait[horizon.interval_of_slot]
    so_far = horizon.part.T[begun] @ link_time
    sight = Sight(crossings, crossings.choice.shares(so_far, usual.taste[begun]).mean(axis=0), volume)
    setting = Setting(
        scenario, horizon, Counts.of(scenario, observations, horizon.blocks), stated, usual,
        periods(state.passed, horizon, usual, sight), sight,
        _initial(scenario, state, sight, usual.volume[0], trusted, supply), seen,
    )  # fmt: skip
    return Prepared(setting, reported, observations, faults, supply, horizon.spread(guess), wait, link_time)


def _without(observations: Observations, faults: Sequence[Fault]) -> Observations:
    """Leave out what the last stage found faulty, and what has followed on it."""
    count, edges = observations.count.copy(), observations.edges
    newest = max((fault.end for fault in faults), default=0)
    for fault in faults:
        count[
            fault.detector, (edges[1:] > fault.start) & ((edges[1:] <= fault.end) | (fault.end == newest))
        ] = np.nan
    return replace(observations, count=count)


def _sow(
    scenario: Scenario,
    horizon: Horizon,
    usual: Usual,
    stated: Given,
    observations: Observations,
    crossings: Crossings,
    shares: Floats,
) -> None:
    """Where there is neither a prior nor an earlier day, take for usual a seed sized by the counts."""
    blank = np.flatnonzero(~stated.stated & (usual.days == 0))
    if not len(blank):
        return
    seen, length = crossings.seen(shares), scenario.settings.departure_seconds
    middle = observations.edges[1:] - observations.step_s / 2
    for interval in blank:
        apart = np.abs(middle - min(horizon.intervals[interval] + length / 2, horizon.time))
        near = np.exp(-apart / max(length / 2, 300))
        mean = ratio(np.nan_to_num(observations.count) @ near, ~np.isnan(observations.count) @ near)
        usual.volume[interval] = seed(usual_pattern(scenario), seen, mean * length / observations.step_s)


def _initial(
    scenario: Scenario, state: State, sight: Sight, volume: Floats, observations: Observations, supply: Supply
) -> Initial:
    snapshot = state.snapshot
    if snapshot is None:
        return cold_point(scenario, sight, volume, observations, supply, state.lag_s)
    if state.method == "free":
        return free_point(scenario, snapshot, sight, observations, supply.run_time_s[0])
    return fixed_point(snapshot, state.routes, state.memory.sizes.variance("carried"))

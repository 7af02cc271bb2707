"""From a state and readings to the inputs of a stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odnow.estimation.classes.car_units import car_units, in_vehicles
from odnow.estimation.errors import demand
from odnow.estimation.horizon import Horizon, step_seconds
from odnow.estimation.memory.past import past_periods
from odnow.estimation.prior.seed import prior_against_counts, seeds
from odnow.estimation.prior.stated import starting_point
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.publishing import notes
from odnow.estimation.readings.counts import Counts
from odnow.estimation.readings.observe import observe
from odnow.estimation.readings.screening import Fault, screen
from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.routes.route_set import free_trip_time_s, incidence_of, usual_pattern
from odnow.estimation.sampling.demand import patterned
from odnow.estimation.sampling.matching import matched
from odnow.estimation.stages.estimators import Start
from odnow.estimation.stages.state import State
from odnow.estimation.state.capacity import capacities, sustained_flows
from odnow.estimation.state.cold import cold_point
from odnow.estimation.state.incidents import expected_times_s
from odnow.estimation.state.measured import measured
from odnow.estimation.state.measures import added_trips, moved_drivers, obeying
from odnow.estimation.state.queues import carried_on, relevelled
from odnow.estimation.state.speeds import jumped_sections, without_wrong_speeds
from odnow.model.arrays import Floats, ratio
from odnow.model.plans import Plan
from odnow.model.readings import Observations, Readings
from odnow.model.scenario import Scenario
from odnow.traffic.response import Points
from odnow.traffic.supply import Supply, with_changes


def prepare(
    scenario: Scenario,
    state: State,
    readings: Readings,
    horizon: Horizon,
    in_force: Plan,
    day_factors: Floats | None,
) -> StageInputs:
    links, memory, incidents = scenario.network.links, state.memory, in_force.incidents
    begun, length = horizon.begun, scenario.settings.departure_seconds
    stated = starting_point(scenario, horizon.intervals)
    historical = memory.smoothed(
        scenario, horizon.intervals, memory.recall(scenario, horizon.intervals, stated.volume)
    )

    # The readings
    reported = observe(scenario, readings, state.needs_readings_after, horizon.time)
    usual_vps = float(np.nansum(historical.count[begun], axis=1).min()) / length
    screened = screen(links, Points.of(scenario.detectors), reported, usual_vps, state.outage_until)
    trusted, impossible = without_wrong_speeds(
        scenario, _without(screened.observations, state.faults), state.refuted_speeds
    )

    # Demand before today's fit: as learned, or the prior at the scale of the counts, or a seed
    incidence = incidence_of(scenario, state.routes)
    utility = historical.utility[begun]
    free_shares = incidence.choice.shares(links.free_time_s[None], utility.mean(axis=0, keepdims=True))[0]
    unlearned, rescaled = historical.days == 0, 1.0
    if (from_prior := unlearned & stated.stated)[begun].any():
        expected = historical.volume + added_trips(
            scenario, in_force.extra_trips, horizon.intervals, historical.volume
        )
        of_prior = Assignment(incidence, free_shares, expected[from_prior & begun].mean(axis=0))
        rescaled = prior_against_counts(
            scenario, of_prior, trusted, horizon.intervals, expected * from_prior[:, None]
        )
        historical.volume[from_prior] *= rescaled
    seeded = unlearned & ~stated.stated
    if not seeded[begun][-1]:
        # A seed ahead would hold today's departure from the prior already, and be given it a second time.
        for interval in np.flatnonzero(seeded & ~begun).tolist():
            historical.volume[interval] = historical.volume[interval - 1]
        seeded &= begun
    if seeded.any():
        proportions = incidence.proportions(free_shares)
        middles = np.minimum(horizon.intervals[:-1][seeded] + length / 2, horizon.time)
        historical.volume[seeded] = seeds(usual_pattern(scenario), proportions, trusted, middles, length)
        # While nothing is counted, demand is taken to be what it last was.
        if state.final:
            historical.volume[seeded & np.isnan(trusted.count).all()] = state.final[-1].volume
    of_the_day = np.zeros_like(historical.volume)
    if day_factors is not None:
        passes = incidence.proportions(free_shares)
        of_the_day = historical.volume * np.expm1(ratio(day_factors @ passes, passes.sum(axis=0)))
        of_the_day[unlearned] = 0.0
        historical = replace(historical, volume=historical.volume + of_the_day)
    trips = matched(scenario, readings.ending(state.needs_readings_after, horizon.time).trips)
    by_sample = patterned(
        historical.volume,
        memory.sampled_demand,
        trips,
        pairs=scenario.pairs,
        edges=horizon.intervals,
        time=horizon.time,
        trip_time_s=free_trip_time_s(scenario),
        variance=sum(demand.pair.variance(each, memory.sizes) for each in ("day", "hour")),
    )
    if by_sample:
        historical = replace(historical, volume=by_sample.volume)
    # A seed is made from the counts, and so has the extra trips already.
    announced = (
        added_trips(scenario, in_force.extra_trips, horizon.intervals, historical.volume) * ~seeded[:, None]
    )
    historical = replace(historical, volume=historical.volume + announced)
    guess = historical.volume.copy()
    for interval, fitted in enumerate(state.guess[: len(guess)]):
        if not seeded[interval]:
            guess[interval] = fitted
    volume = (guess[begun] + historical.volume[begun]).mean(axis=0) / 2 + 1e-6

    # The roads
    free_flow = Assignment(incidence, free_shares, volume)
    pcu = car_units(scenario, memory.classes, free_flow, horizon.start)
    roads = memory.roads.times(1 / pcu[scenario.detectors.link])
    highest_vps = np.fmax(roads.highest_vps, sustained_flows(trusted).max(axis=0, initial=0))
    capacity = capacities(in_vehicles(links, pcu), free_flow, highest_vps, roads.discharge_vps)
    on_file = Supply.nominal(capacity.links, horizon.start, horizon.end, step_seconds(scenario))
    seen = measured(
        scenario,
        horizon,
        trusted,
        trips,
        assignment=free_flow,
        supply=with_changes(on_file, scenario, (*incidents, *state.found)),
        historical=historical,
        roads=roads,
        jumped=jumped_sections(scenario, reported, state.final[-1].link_time_s if state.final else None),
    )
    snapshot, queue_s = state.snapshot, seen.traffic.queue_s[0]
    if snapshot and len(state.queue_s):
        snapshot, queue_s = relevelled(seen, state.routes, snapshot, state.queue_s)
    by_speeds = carried_on(
        seen,
        queue_s,
        state.extra_time_s if len(state.extra_time_s) else np.zeros(len(links.ids)),
    )
    link_time_s = expected_times_s(scenario, by_speeds.traffic, incidents, horizon.slots)
    moved = moved_drivers(scenario, in_force, state.routes, horizon.slots, link_time_s[0])
    shares = incidence.choice.shares(horizon.part.T[begun] @ link_time_s, utility)
    shares = obeying(
        shares, [replace(each, share=horizon.part.T[begun] @ each.share) for each in moved]
    ).mean(axis=0)
    assignment = Assignment(incidence, shares, volume)

    if snapshot is None:
        initial = cold_point(
            scenario,
            assignment,
            np.maximum(guess[0], historical.volume[0]),
            trusted,
            by_speeds.traffic,
            state.lag_s,
        )
    else:
        initial = state.estimator.initial_point(
            scenario, Start(snapshot, assignment, trusted, by_speeds.traffic)
        )
    prior_scale = memory.prior_scale * rescaled
    return StageInputs(
        scenario=scenario,
        horizon=horizon,
        reported=reported,
        screened=screened,
        trusted=trusted,
        last_faults=state.faults,
        counts=Counts.of(scenario.detectors, screened.observations, horizon.blocks),
        past=past_periods(
            state.final, horizon, historical, assignment, by_sample.factor if by_sample else None
        ),
        trips=trips,
        patterned=by_sample,
        stated=stated,
        announced=announced,
        of_the_day=of_the_day,
        prior_scale=prior_scale,
        historical=historical,
        guess=horizon.spread(guess),
        initial=initial,
        assignment=assignment,
        links=capacity.links,
        pcu=pcu,
        measured=seen,
        by_speeds=by_speeds,
        in_force=in_force,
        moved=moved,
        found=state.found,
        link_time_s=link_time_s,
        record=memory.record,
        notes=(
            *notes.of_prior(
                seeded=bool(seeded[begun].any()), scale=prior_scale if from_prior[begun].any() else 1.0
            ),
            *notes.of_capacities([links.ids[each] for each in capacity.refuted], named=False),
            *screened.notes,
            *notes.of_speeds(impossible, state.refuted_speeds),
        ),
    )


def _without(observations: Observations, faults: Sequence[Fault]) -> Observations:
    """Leave out what the last stage found faulty, and what has followed on it."""
    count, ends = observations.count.copy(), observations.edges[1:]
    newest = max((fault.end for fault in faults), default=0)
    for fault in faults:
        count[fault.detector, (ends > fault.start) & ((ends <= fault.end) | (fault.end == newest))] = np.nan
    return replace(observations, count=count)

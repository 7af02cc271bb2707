"""Carries an estimator's state over to an updated scenario. Things are matched by id."""

from dataclasses import replace
from functools import partial

import numpy as np

from odnow.estimation.memory.days import Roads
from odnow.estimation.memory.past import FinalInterval
from odnow.estimation.sampling.demand import SampledDemand
from odnow.estimation.sampling.pattern import Tally
from odnow.estimation.sampling.routes import SampledRoutes
from odnow.estimation.stages.carry_classes import carried_classes
from odnow.estimation.stages.carry_days import carried_days, carried_utility
from odnow.estimation.stages.carry_forecaster import carried_forecaster
from odnow.estimation.stages.history import blank_state
from odnow.estimation.stages.state import State
from odnow.estimation.state.stretches import stretches_of
from odnow.model.arrays import Floats, Ints
from odnow.model.demand import Routes
from odnow.model.matching import Match, Matches, alike, fits_as_before
from odnow.model.results import Window
from odnow.model.scenario import Scenario
from odnow.traffic.routes import drivable, merge, select
from odnow.traffic.snapshot import Snapshot


def carry_over(old: Scenario, new: Scenario, state: State) -> State:
    """Keep what was learned, the open windows, and the vehicles whose routes still exist."""
    match = Matches.of(old, new)
    pairs, links, detectors = match.pairs, match.links, match.detectors
    # Slowness is relative to the speed on file.
    before = detectors(old.network.links.free_speed_mps[old.detectors.link])
    with np.errstate(invalid="ignore", divide="ignore"):
        faster = np.log(new.network.links.free_speed_mps[new.detectors.link] / before)
    faster = np.where(np.isfinite(faster), faster, 0.0)

    def window(was: Window) -> Window:
        return replace(
            was,
            volume=pairs(was.volume, 0.0),
            lower=pairs(was.lower, 0.0),
            upper=pairs(was.upper, 0.0),
            prior=pairs(was.prior, 0.0),
            link_count=links(was.link_count),
            link_speed_mps=links(was.link_speed_mps),
            detector_observed=detectors(was.detector_observed),
            detector_estimated=detectors(was.detector_estimated),
            districts=None,
            classes=was.classes and was.classes.of_pairs(partial(pairs, otherwise=0.0)),
            link_lower=None,
            link_upper=None,
            link_speed_lower_mps=None,
            link_speed_upper_mps=None,
            section_time_s=None if was.section_time_s is None else match.sections(was.section_time_s),
            travel_time_s=None if was.travel_time_s is None else pairs(was.travel_time_s),
        )

    def final(was: FinalInterval) -> FinalInterval:
        return replace(
            was,
            volume=pairs(was.volume, 0.0),
            historical=pairs(was.historical, 0.0),
            link_time_s=links(was.link_time_s, new.network.links.free_time_s),
            utility=carried_utility(was.utility, match),
            expected=detectors(was.expected, 0.0),
            variance=detectors(was.variance, 0.0),
            residual=detectors(was.residual),
            pattern=None if was.pattern is None else pairs(was.pattern, 1.0),
        )

    roads, fresh = state.memory.roads, blank_state(new)
    same_prior = alike(old.prior, new.prior)
    memory = replace(
        state.memory,
        roads=Roads(
            detectors(roads.free_slowness) + faster,
            detectors(roads.discharge_vps),
            detectors(roads.highest_vps),
        ),
        historical=carried_days(old, new, match, state.memory.historical, faster),
        prior_scale=state.memory.prior_scale if same_prior else 1.0,
        sampled_demand=_sampled_demand(state.memory.sampled_demand, pairs),
        classes=carried_classes(old, new, match, state.memory.classes),
        sampled_routes=_sampled_routes(new, state.memory.sampled_routes, pairs, links),
    )
    forecaster = state.forecaster and carried_forecaster(old, new, match, state.forecaster)
    same_roads = alike(old.network, new.network) and pairs.is_identity
    if same_prior and fits_as_before(old, new):
        return replace(state, memory=memory, forecaster=forecaster)
    if same_roads and old.settings.routes_per_pair == new.settings.routes_per_pair:
        routes, snapshot = state.routes, state.snapshot
    else:
        routes, snapshot = _drive_on(new, state, fresh.routes, pairs.target, links.target)
    return replace(
        fresh,
        estimator=type(state.estimator)(),
        time=state.time,
        final_until=state.final_until,
        published_until=state.published_until,
        refuted_speeds=state.refuted_speeds,
        outage_until=state.outage_until,
        forecaster=forecaster,
        raised=state.raised,
        faults=tuple(
            replace(fault, detector=int(detectors.target[fault.detector]))
            for fault in state.faults
            if detectors.target[fault.detector] >= 0
        ),
        routes=routes,
        memory=memory,
        snapshot=snapshot,
        queue_s=_queues_s(old, new, state.queue_s, links),
        extra_time_s=links(state.extra_time_s, 0.0) if len(state.extra_time_s) else state.extra_time_s,
        found=tuple(each for each in state.found if each.link_id in new.network.links.ids),
        final=tuple(map(final, state.final)),
        guess=tuple(pairs(each, 0.0) for each in state.guess),
        open=tuple(map(window, state.open)),
    )


def _queues_s(old: Scenario, new: Scenario, queue_s: Floats, links: Match) -> Floats:
    """Each link and origin keeps its delay. That of a link is spread over its new stretches."""
    if not len(queue_s):
        return queue_s
    on_link, at_origin = (
        links(each, 0.0) for each in np.split(stretches_of(old).by_queue(queue_s[None])[0], 2)
    )
    spread = stretches_of(new).spread(on_link)
    spread[len(on_link) : 2 * len(on_link)] = at_origin
    return spread


def _moved(routes: Routes, pair: Ints, link: Ints) -> Routes:
    return Routes(pair[routes.pair], routes.offsets, link[routes.links].astype(np.int32))


def _sampled_demand(old: SampledDemand, pairs: Match) -> SampledDemand:
    lasting, recent = (
        each and Tally(pairs(each.sampled, 0.0), pairs(each.expected, 0.0))
        for each in (old.lasting, old.recent)
    )
    return SampledDemand(old.time, lasting, recent)


def _sampled_routes(
    new: Scenario, old: SampledRoutes | None, pairs: Match, links: Match
) -> SampledRoutes | None:
    if old is None:
        return None
    moved = _moved(old.routes, pairs.target, links.target)
    kept = np.flatnonzero(drivable(new.network, new.pairs, moved))
    kept = kept[np.argsort(moved.pair[kept], kind="stable")]
    link_time_s = links(old.link_time_s, new.network.links.free_time_s)
    return SampledRoutes(old.time, select(moved, kept), old.taken[kept], link_time_s) if len(kept) else None


def _drive_on(
    new: Scenario, state: State, fresh: Routes, pair: Ints, link: Ints
) -> tuple[Routes, Snapshot | None]:
    """The fresh routes, with those old ones that carry vehicles and can still be driven."""
    if state.snapshot is None:
        return fresh, None
    network, packets = new.network, state.snapshot.packets
    moved = _moved(state.routes, pair, link)
    packets = packets.take(drivable(network, new.pairs, moved)[packets.route])
    kept, place = np.unique(packets.route, return_inverse=True)
    routes, index = merge(fresh, select(moved, kept))
    return routes, Snapshot(
        state.snapshot.time, replace(packets, route=index[len(fresh) + place].astype(np.int32))
    )

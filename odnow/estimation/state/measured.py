"""The traffic state as speeds, section times and signals alone suggest it, before counts have a say."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from odnow.estimation.horizon import Horizon
from odnow.estimation.memory.days import Historical, Roads
from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.routes.route_set import quickest_routes
from odnow.estimation.sampling.matching import Matched
from odnow.estimation.sampling.times import stretch
from odnow.estimation.state.interpolation import along_roads
from odnow.estimation.state.signals import signal_delay_s
from odnow.estimation.state.speeds import measured_slowness, slowness_at, smoothed
from odnow.estimation.state.stretches import stretches_of
from odnow.estimation.state.traffic import QUEUED_SPEED, Traffic, is_queued
from odnow.model.arrays import Flags, Floats, Ints, offsets_of, overlap, ratio
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario
from odnow.traffic.loading import horizontal_gap
from odnow.traffic.supply import Supply

QUEUED = -np.log(QUEUED_SPEED)  # as a slowness beyond a detector's own in free flow


@dataclass(frozen=True)
class Measuring:
    """Chosen on the trials and on `freeway`, `crash` and `anaheim`."""

    queue_end_s: float = 45.0  # the running time over which an error in a queue's pace is shared
    most_pace_sd: float = 8.0  # in running times
    near_m: float = 1500.0  # a stretch beside a detector is less in doubt if it is shorter than this
    at_detector: float = 0.3  # the doubt at a detector itself, as a share of that far from any
    of_sections: float = 0.15  # the doubt of the delay that a section's time adds, as a share of it
    outlier: float = 3.0  # standard deviations from the detectors' time, beyond which a section's is left out
    origin_sd_s: float = 600.0  # of the wait at an origin whose road is queued
    onset_s: int = 300  # by which a queue may begin earlier, or end later, than a detector shows


MEASURING = Measuring()


@dataclass(frozen=True, eq=False)
class Measured:
    """Tables are [edges, stretches] unless they say otherwise."""

    traffic: Traffic
    sd_s: Floats  # of its queues
    agreed: Floats  # from 0 to 1: how far the detectors around a stretch agree on its queue
    weight: Floats  # from 0, where no speed tells of a stretch, to 1
    timed: Floats  # [stretches] from 0 to 1: how far sections give its time at the first edge
    flowing: Floats  # [edges, cuts] 1 where a detector reads no queue; else 0
    slowness: Floats  # [intervals, detectors] as read; NaN where it was not
    free_slowness: Floats  # [detectors]
    uncertain_s: Floats  # [links] the running time to which its error is in proportion

    @property
    def queued(self) -> Flags:
        """[intervals, detectors]"""
        return is_queued(np.exp(self.slowness - self.free_slowness))

    def since(self, time: int) -> "Measured":
        edge = self.traffic.edge_at(time)
        tables = {name: getattr(self, name)[edge:] for name in ("sd_s", "agreed", "weight", "flowing")}
        return replace(self, traffic=self.traffic.since(time), **tables)


def measured(
    scenario: Scenario,
    horizon: Horizon,
    observations: Observations,
    trips: Matched,
    *,
    assignment: Assignment,
    supply: Supply,
    historical: Historical,
    roads: Roads,
    jumped: Flags,
) -> Measured:
    """`supply` has the capacities, and the running times on file. `jumped` is by section."""
    links, stretches, edges = scenario.network.links, stretches_of(scenario), supply.edges
    flow_vps = assignment.link_volume / scenario.settings.departure_seconds
    read, weight = measured_slowness(scenario, observations)
    inside = overlap(horizon.intervals, observations.edges)
    slowness = ratio(inside @ (read * weight), inside @ weight, np.nan)
    fastest = np.fmin(np.fmin.reduce(slowness, axis=0), QUEUED / 2)
    free = np.where(np.isnan(roads.free_slowness), fastest, roads.free_slowness)
    heard = np.flatnonzero(weight.any(axis=0) | ~np.isnan(historical.slowness).all(axis=0))

    on_file_s = stretches.spread(links.free_time_s)
    nothing = np.zeros((len(edges), len(stretches)))
    field = _Field(on_file_s + nothing, on_file_s + nothing, nothing, 1 + nothing, nothing)
    flowing = np.zeros((len(edges), len(stretches.cuts)))
    if len(heard):
        usual = np.where(np.isnan(historical.slowness), free, historical.slowness)
        excess = (slowness_at(observations, read, weight, horizon.intervals, usual, edges) - free)[:, heard]
        fresh = smoothed(np.ones(weight.shape), weight, observations.edges, edges, 0.3)[:, heard]
        saturation = ratio(flow_vps, supply.until(horizon.time).capacity_vps.min(axis=0), 1.0)
        field = _from_detectors(scenario, assignment, saturation, heard, free[heard], excess, fresh)
        flowing[:, stretches.cut_of_detector[heard]] = (fresh > 0.5) & ~is_queued(np.exp(excess))
    signal_s = signal_delay_s(scenario.network, flow_vps)
    if scenario.settings.use_speeds:
        field = _with_sections(scenario, observations, edges, field, signal_s, jumped)
        if len(trips):
            time_s = stretches.by_link(field.time_s) + signal_s
            longer = stretch(edges, time_s, trips, quickest_routes(scenario), horizon.intervals)
            field = replace(
                field,
                time_s=field.time_s * longer[:, stretches.link],
                run_s=field.run_s * longer[:, stretches.link],
            )
            signal_s = signal_s * longer.mean(axis=0)

    planned_s = stretches.spread(np.vstack((supply.run_time_s, supply.run_time_s[-1:])))
    run_s = np.where(planned_s != on_file_s, planned_s, np.minimum(field.run_s, field.time_s))
    by_exit = (
        _crossing_s(each[::-1], supply.step_s)[::-1] for each in (np.maximum(field.time_s, run_s), run_s)
    )
    traffic = Traffic(
        stretches, edges, _crossing_s(run_s, supply.step_s), signal_s, np.maximum(np.subtract(*by_exit), 0)
    )
    uncertain_s = links.free_time_s.copy()
    uncertain_s[scenario.detectors.link[heard]] *= MEASURING.at_detector
    return Measured(
        traffic,
        _sd_s(scenario, traffic, field),
        field.agreed,
        field.weight,
        (field.timed + nothing)[0],
        flowing,
        slowness,
        free,
        uncertain_s,
    )


@dataclass(frozen=True, eq=False)
class _Field:
    """[edges, stretches] at the speeds of each moment."""

    time_s: Floats
    run_s: Floats  # without the queues
    pace_sd: Floats  # of the queues, in running times
    agreed: Floats
    weight: Floats
    timed: Floats | float = 0.0  # how far sections cover each


def _from_detectors(
    scenario: Scenario,
    assignment: Assignment,
    saturation: Floats,
    heard: Ints,
    free: Floats,
    excess: Floats,
    fresh: Floats,
) -> _Field:
    """From [edges, heard detectors] of slowness beyond each one's own in free flow.

    Detectors read high or low by their own amount, so only that excess is passed along the road. Far from
    any detector, a road is as those of its class are.
    """
    links, stretches = scenario.network.links, stretches_of(scenario)
    cuts, kind = stretches.cut_of_detector[heard], links.class_number
    along = along_roads(links, stretches, assignment, saturation, cuts)
    of_class = np.eye(kind.max() + 1)[kind[scenario.detectors.link[heard]]]
    reached = along(np.ones((1, len(heard))))

    def everywhere(values: Floats, otherwise: float) -> Floats:
        by_class = ratio(values @ of_class, of_class.sum(axis=0), otherwise)
        return along(values) + (1 - reached) * by_class[:, kind[stretches.link]]

    # Up to half the slowness of a queue is dense traffic that still runs. At a queue's, none of it is.
    running = np.minimum(excess, np.maximum(QUEUED - excess, 0))
    base = np.full(len(stretches), np.exp(np.median(free)))
    base[stretches.cuts[cuts]] = base[stretches.following[cuts]] = np.exp(free)
    free_s = base * stretches.spread(links.free_time_s)
    pace = everywhere(np.exp(excess), 1.0)
    pace_sd = np.sqrt(everywhere(np.maximum(np.expm1(excess), 0) ** 2, 0.0))
    agreed = np.minimum(ratio(np.maximum(pace - 1, 0), pace_sd, 1.0) ** 2, 1)
    beside = np.append(stretches.cuts[cuts], stretches.following[cuts])
    pace_sd[:, beside] *= np.clip(
        stretches.spread(links.length_m)[beside] / MEASURING.near_m, MEASURING.at_detector, 1
    )
    return _Field(
        time_s=free_s * pace,
        run_s=free_s * everywhere(np.exp(running), 1.0),
        pace_sd=pace_sd,
        agreed=agreed,
        weight=along(fresh),
    )


def _with_sections(
    scenario: Scenario,
    observations: Observations,
    edges: Ints,
    field: _Field,
    signal_s: Floats,
    jumped: Flags,
) -> _Field:
    """Move the times along each section toward its own, by least squares on their logs.

    The stretches that detectors leave most in doubt move most. A time that they rule out is left out.
    One that has `jumped` moves nothing, but makes a queue of that size possible.
    """
    reported = observations.travel_time_s.T
    if not (reported > 0).any():
        return field
    stretches, chains = stretches_of(scenario), scenario.sections.links
    sizes = np.array([len(chain) for chain in chains])
    uses = sparse.csr_array(
        (np.ones(sizes.sum()), np.concatenate(chains), offsets_of(sizes)), (len(chains), stretches.links)
    )
    parts = uses[:, stretches.link] * (stretches.share > 0)
    moving_s = (parts @ field.time_s.T).T + 1e-9
    # A time is reported as its vehicles leave, and holds for when they were halfway.
    midway = (observations.edges[1:] - observations.step_s / 2)[:, None] - np.nan_to_num(reported) / 2
    edge = np.clip(np.rint((midway - edges[0]) / (edges[1] - edges[0])), 0, len(edges) - 1).astype(np.int64)
    modelled_s = np.take_along_axis(moving_s, edge, 0)
    longer = np.log(np.maximum(np.nan_to_num(reported) - uses @ signal_s, 0.3 * modelled_s) / modelled_s)
    doubt = field.pace_sd + 0.5 + 4 * (1 - field.weight)
    allowed = np.take_along_axis((parts @ (doubt * field.run_s).T).T, edge, 0) / modelled_s
    trust = 1.0 * ((reported > 0) & (np.abs(longer) < np.log1p(MEASURING.outlier * allowed)))
    at = (edges + np.nanmedian(np.where(reported > 0, reported, np.nan)) / 2).astype(np.int64)
    at = np.minimum(
        at, np.maximum(edges, observations.edges[-1]) - observations.step_s
    )  # the newest stands until the present
    longer, fresh = (
        smoothed(each, trust, observations.edges, at, 0.003) for each in (longer, np.ones(trust.shape))
    )

    covering = np.maximum(parts.sum(axis=0), 1)
    per_doubt = ratio(np.expm1(longer) * moving_s, (parts @ (doubt * field.time_s).T).T)
    time_s = field.time_s * np.maximum(1 + doubt * (per_doubt @ parts) / covering, 0.3)
    added = np.maximum(ratio(time_s - field.time_s, field.run_s), 0)
    doubted = jumped @ parts > 0
    time_s = np.where(doubted, np.minimum(time_s, field.time_s), time_s)
    run_s = np.where(
        is_queued(time_s, field.run_s), field.run_s, np.minimum(time_s, field.run_s / np.sqrt(QUEUED_SPEED))
    )
    timed = (fresh * ~jumped) @ parts / covering
    pace_sd = np.hypot(field.pace_sd, added * np.where(doubted, 1.0, MEASURING.of_sections))
    return _Field(
        time_s,
        run_s,
        pace_sd,
        np.maximum(field.agreed, timed),
        np.maximum(field.weight, timed),
        timed * (1 - field.weight),
    )


def _crossing_s(at_that_speed_s: Floats, step_s: int) -> Floats:
    """For a vehicle that enters at each edge, and changes speed as its stretch does."""
    long = np.flatnonzero(at_that_speed_s.max(axis=0) > step_s)
    pace = step_s / np.maximum(at_that_speed_s[:, long], 1e-3)
    driven = np.cumsum(pace, axis=0) - pace / 2
    time = at_that_speed_s.copy()
    time[:, long] = horizontal_gap(driven + 1, driven, pace[-1] / step_s, float(step_s), 1e-9)
    return time


def _sd_s(scenario: Scenario, traffic: Traffic, field: _Field) -> Floats:
    """Variances add up along a road, so a link that is drawn in pieces is as much in doubt as a whole one."""
    stretches = traffic.stretches
    sd_s = np.minimum(field.pace_sd, MEASURING.most_pace_sd) * np.sqrt(MEASURING.queue_end_s * field.run_s)
    # A queue that reaches an origin may hold any number there.
    links = scenario.network.links
    starts = np.flatnonzero(scenario.network.nodes.zone[links.tail] >= 0)
    backed_up = ratio(stretches.by_link(traffic.queue_s), stretches.by_link(traffic.run_s))[:, starts]
    sd_s[:, stretches.links + starts] = MEASURING.origin_sd_s * np.clip(backed_up - 1, 0, 1)
    return widened(sd_s, traffic.step_s)


def widened(sd_s: Floats, step_s: int) -> Floats:
    """[edges, stretches] the largest within `onset_s` of each edge."""
    return maximum_filter1d(sd_s, 1 + 2 * max(MEASURING.onset_s // step_s, 1), axis=0)

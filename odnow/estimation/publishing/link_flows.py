"""Link counts: those of the estimated trips, adjusted to the detectors.

Each has a 90% interval. Without a prior, the loading is blended with the simple rule of `neighbours`, by
their record. A class of road that has no detector is held to the counted roads' share of capacity instead.
Last, the flows are made to agree with the sound detectors and to add up at every node.

Trips within a zone, and routes that the model lacks, are counted but not loaded. This background traffic is
taken to use the roads as the loaded trips do, so links share in a detector's residual r by the vehicles J
that pass both:

    background = J(links, detectors) (J(detectors, detectors) + noise)^-1 r

The noise is 0.08 of the count, over the share of all counts that could go another way. A corridor has none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.learning.day import interval_totals
from odnow.estimation.publishing.conservation import conserved
from odnow.estimation.publishing.intervals import interval_90
from odnow.estimation.publishing.kriging import Kriging
from odnow.estimation.publishing.long_blocks import within_blocks
from odnow.estimation.publishing.self_check import link_variance
from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.routes.neighbours import by_neighbours, neighbours
from odnow.estimation.solver.iterative import conjugate_gradients
from odnow.model.arrays import Floats, Ints, ratio

NOISE = 0.08
INTERVAL_SHARE = 0.7  # of an interval's residual beyond the horizon's mean. The rest is put down to timing
COUNTED_VARIANCE = 0.003  # as a share of that of as large a flow without a detector
LEAST_KEPT = 0.2  # of the loading's error, in a flow that is blended with the rule
INFERRED = 0.1  # of the variance of a link's traffic, that the detectors must explain


@dataclass(frozen=True, eq=False)
class LinkCounts:
    """[intervals, links] vehicles entering."""

    count: Floats
    lower: Floats
    upper: Floats
    basis: Ints  # [links] index into `LINK_BASES`
    unexplained: Floats  # [links] the share of each one's traffic that the detectors leave unknown


def link_counts(fit: Fit) -> LinkCounts:
    inputs, used = fit.inputs, fit.solution.used
    horizon, points, length = inputs.horizon, inputs.points, inputs.scenario.settings.departure_seconds
    count, from_links = fit.flows.link_counts(horizon.intervals), inputs.assignment.from_links
    loaded = fit.traffic.counted(fit.flows, inputs.assignment, horizon.blocks)
    seconds = np.diff(horizon.blocks) @ used
    counted, modelled = (
        ratio(np.where(used, each, 0).sum(axis=0) * length, seconds, np.nan)
        for each in (inputs.counts.count, loaded)
    )

    of_loading, unadjusted, inflation = modelled.copy(), count, np.ones(count.shape[1])
    if share := inputs.share_of_rule:
        by_rule = by_neighbours(neighbours(inputs.scenario), counted[None])[0]
        course = ratio(count.sum(axis=1), count[horizon.begun].sum(axis=1).mean())[:, None]
        no_fuller = np.fmin(count, course * _as_full_as_the_counted(fit, counted))
        count = count + share * (np.where(np.isnan(by_rule), no_fuller, course * by_rule) - count)
        # The others have kept only part of the loading's error, so those without the rule give way to them.
        inflation[np.isnan(by_rule)] = max(1 - share, LEAST_KEPT) ** -2
        modelled += share * np.nan_to_num(from_links @ by_rule - modelled)
    residual = np.tile(counted - modelled, (len(count), 1))
    own = interval_totals(horizon, inputs.counts.count - loaded, used) - (counted - of_loading)
    ended = horizon.intervals[horizon.intervals <= horizon.time]
    own[: len(ended) - 1] += within_blocks(fit, ended)[1]
    residual += INTERVAL_SHARE * np.nan_to_num(own)
    count = np.maximum(count + _background(inputs.assignment, residual), 0)

    working = seconds > 0
    sound = np.flatnonzero(working & points.whole)
    read = (counted - of_loading + np.nan_to_num(own))[:, sound] + unadjusted[:, points.link[sound]]
    read[~horizon.begun] = count[~horizon.begun][:, points.link[sound]]
    count = _with_detectors(fit, count, unadjusted, points.link[sound], read, inflation)
    unknown = Kriging.of(inputs, working).unexplained_on_links()
    typical = float(np.nansum(counted)) / max(int(working.sum()), 1)
    variance = link_variance(inputs.record, count, unknown, typical, length)
    basis = np.where(1 - unknown >= INFERRED, 1, 2).astype(np.int8)
    basis[points.link[sound]] = 0
    return LinkCounts(count, *interval_90(count, variance), basis, unknown)


def _as_full_as_the_counted(fit: Fit, counted: Floats) -> Floats:
    """[links] at the detectors' ratio of flow to capacity. Guessed trips crowd onto uncounted roads."""
    capacity_vps = fit.inputs.scenario.network.links.capacity_vps
    room = fit.inputs.points.total(capacity_vps) @ ~np.isnan(counted)
    return capacity_vps * ratio(np.nansum(counted), room, np.nan)


def _with_detectors(
    fit: Fit, count: Floats, loaded: Floats, link: Ints, read: Floats, inflation: Floats
) -> Floats:
    """[intervals, links] that conserve vehicles, and keep close to what was `read` on some links.

    `inflation` multiplies each one's variance.
    What a queue holds is in doubt, so a count in one tells the less of what entered its link, and left it.
    """
    queues, links = fit.traffic.queues, count.shape[1]
    edges = slice(fit.traffic.edge_at(fit.inputs.horizon.time) + 1)
    delay_s = fit.traffic.stretches.by_link(fit.traffic.queue_s[edges]).max(axis=0)
    queued = ratio(delay_s, delay_s + queues.run_s[0, :links]) ** 2
    on_link = sparse.eye_array(links, format="csr")[link]
    detectors = on_link.sum(axis=0)
    trust = (detectors > 0) * (1 - queued)
    count = count + trust * (ratio(np.maximum(read, 0) @ on_link, detectors) - count)
    size = count.mean(axis=0) + 1
    return conserved(
        fit.inputs.scenario.network,
        count,
        size * (COUNTED_VARIANCE + inflation * (1 - trust)),
        loaded,
        size * queued,
    )


def _background(assignment: Assignment, residual: Floats) -> Floats | float:
    choice = assignment.dispersed.avoidable.mean()
    return _along_routes(assignment, residual, NOISE / choice) if choice else 0.0


def _along_routes(assignment: Assignment, residual: Floats, noise: float) -> Floats | float:
    """[intervals, links] from [intervals, detectors] of residuals, NaN at a detector that has none."""
    counted = np.flatnonzero(~np.isnan(residual[0]) & (assignment.count > 0))
    if not len(counted) or not residual[:, counted].any():
        return 0.0
    shared = assignment.shared_flow[counted]
    among = assignment.together[counted][:, counted] + sparse.diags_array(
        noise * (assignment.count[counted] + 1)
    )
    diagonal = among.diagonal()[:, None]
    weights, _ = conjugate_gradients(
        among.dot, lambda each: each / diagonal, residual[:, counted].T, 1e-3, 10 * len(counted)
    )
    return weights.T @ shared

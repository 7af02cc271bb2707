"""The upper level of the bi-level problem: one linearization, and every doubt, as least squares.

Slots are the periods of the past, then the horizon's. Rows are those periods and the horizon's blocks,
each with every detector; then known totals and travel times.
"""

import numpy as np
from scipy import sparse

from odnow.estimation.fitting.doubts import CountDoubts, demand_errors, surging
from odnow.estimation.fitting.linear import Rows, linearize
from odnow.estimation.inputs.prior import known_cells
from odnow.estimation.inputs.setting import Setting
from odnow.estimation.solver.errors import CountErrors, joined, total
from odnow.estimation.solver.least_squares import Posterior
from odnow.estimation.solver.sizes import Evidence, Sizes
from odnow.model.arrays import Floats, ratio
from odnow.traffic.loading import Loading

MOST_GROWTH = 3.0  # of a pair's errors, as its estimate outgrows its prior


class Problem:
    def __init__(self, setting: Setting, loading: Loading, shares: Floats, guess: Floats) -> None:
        """Linearize at a loading of `guess`, [slots, pairs]."""
        self.setting = setting
        horizon, past, detectors = setting.horizon, len(setting.periods), len(setting.points.link)
        self.shape = len(setting.block_line), detectors
        self.grid = self.shape[0] * detectors
        linear, below_past = linearize(setting, loading, shares, guess), ((past, 0), (0, 0))
        others = [rows for rows in (_known_totals(setting), linear.times) if rows]

        self.response = _with_past(setting, [linear.response, *(rows.response for rows in others)])
        carried = linear.carried.data, linear.carried.indices + past * detectors, linear.carried.indptr
        self.carried = sparse.csc_array(carried, (self.response.shape[0], linear.carried.shape[1]))
        self._offset = np.pad(linear.offset.reshape(-1, detectors), below_past)
        self.mean = setting.with_past(horizon.spread(setting.usual.volume))
        self.observed = np.vstack((np.full((past, detectors), np.nan), setting.counts.count))

        on_grid = (
            np.vstack((*(period.variance for period in setting.periods), setting.counts.variance)).ravel()
            + 0.01
        )
        self.stated_variance = np.concatenate((on_grid, *(rows.variance + 1e-4 for rows in others)))

        self.level = _level(setting, horizon.totals(guess))
        under_way = linear.carried.sum(axis=1).reshape(-1, detectors)
        new = (linear.proportions @ horizon.spread(self.level).T.ravel()).reshape(-1, detectors)
        self.expected = _expected(setting, under_way + new)
        # Earlier stages have settled the routes of those under way. A cold start has only guessed them.
        undecided = new + under_way if setting.initial.common else new
        undecided = np.vstack((*(period.expected for period in setting.periods), undecided)) + 0.1
        self.doubts = CountDoubts(setting, loading, self.expected, undecided)

        self.gain = 1 + np.pad(horizon.in_blocks(setting.usual.bias), below_past)
        residual = self.observed - self.gain * self.counted(self.mean)
        residual[:past] = np.reshape([period.excess for period in setting.periods], (past, detectors))
        residual[:, np.diff(setting.sight.crossings.crosses.indptr) == 0] = np.nan  # no route passes
        self.residual = np.concatenate((residual.ravel(), *(rows.value for rows in others)))
        self.residual[self.grid :] -= (self.response @ self.mean.ravel())[self.grid :]
        self.used = ~np.isnan(self.residual)

    def counted(self, volume: Floats, factors: Floats | None = None) -> Floats:
        """[blocks, detectors] for [pairs, all slots] of trips, with the loading-period flow."""
        carried = self.carried @ (np.ones(self.carried.shape[1]) if factors is None else factors)
        return self.by_block(self.response @ volume.ravel() + carried) + self._offset

    def by_block(self, rows: Floats) -> Floats:
        """[rows] as [blocks, detectors]."""
        return rows[: self.grid].reshape(self.shape)

    def on_grid(self, matrix: Floats) -> Floats:
        """A view of [rows, rows] as [blocks, detectors, blocks, detectors]."""
        return matrix[: self.grid, : self.grid].reshape(*self.shape, *self.shape)

    def covariance(self, errors: dict[str, CountErrors]) -> Floats:
        """[rows, rows] of the readings' errors. Only the lower triangle is whole."""
        covariance = np.diag(self.stated_variance)
        for error in errors.values():
            error.add_to(self.on_grid(covariance))
        self.setting.initial.add_to(covariance, self.carried)
        return covariance

    def posterior(self, sizes: Sizes) -> tuple[Posterior, dict[str, CountErrors]]:
        errors, prior = self.doubts.errors(sizes), demand_errors(self.setting, self.level, sizes)
        return Posterior(self.response, prior, self.covariance(errors), self.residual, self.used), errors

    def evidence(self, posterior: Posterior, errors: dict[str, CountErrors]) -> Evidence:
        weights, precision = posterior.weights, posterior.precision
        counts = (
            error.evidence(self.on_grid(precision), self.by_block(weights)) for error in errors.values()
        )
        carried = self.setting.initial.evidence(self.carried, precision, weights)
        return joined((posterior.evidence(), carried, *counts))

    def pull(self, error: CountErrors, weights: Floats, ending: str = "") -> Floats:
        """[blocks of the horizon, detectors] the weights, spread in time as errors of one kind are."""
        spread = total(error.terms, self.shape[0], ending) @ (error.scale * self.by_block(weights))
        return spread[len(self.setting.periods) :]

    def vehicles(self, error: CountErrors, weights: Floats, ending: str = "") -> Floats:
        """[blocks of the horizon, detectors] the errors of one kind."""
        pull = self.pull(error, weights, ending)
        return error.scale[len(self.setting.periods) :] * (
            pull if error.in_space is None else pull @ error.in_space
        )

    def share_of_counts(self, error: CountErrors, weights: Floats, ending: str) -> Floats:
        """[intervals, detectors] the same as a share of the counts."""
        expected = self.expected[len(self.setting.periods) :]
        return self.setting.horizon.in_intervals(self.vehicles(error, weights, ending) / expected)


def _level(setting: Setting, guess: Floats) -> Floats:
    """[intervals, pairs] the trips to which errors are in proportion.

    Their course in time is the prior's. Were it taken from the counts or from the last fit, the shared
    errors would learn the shape of the noise. Only a zone's surge, which noise cannot feign, bends it.
    """
    usual = setting.usual.volume
    growth = (1 + np.minimum(ratio(guess.sum(axis=0), usual.sum(axis=0), 1.0), MOST_GROWTH)) / 2
    growth = np.maximum(growth, np.minimum(surging(setting.scenario.pairs, guess, usual), MOST_GROWTH))
    level = usual * growth
    return level + 0.01 * level.mean(axis=1, keepdims=True) + 1e-3  # so that an empty cell can fill


def _expected(setting: Setting, flow: Floats) -> Floats:
    """The same for counts: the past's, then the model's, raised where far more were seen."""
    seconds, count = np.diff(setting.horizon.blocks)[:, None], setting.counts.count
    unexplained = ratio(np.nansum(count / 2 - flow, axis=0), (seconds * (count >= 0)).sum(axis=0))
    past = [(period.expected, period.excess) for period in setting.periods]
    earlier = (np.fmax(usual, (usual + excess) / 2) for usual, excess in past)
    return np.vstack((*earlier, flow + seconds * np.maximum(unexplained, 0))) + 0.1


def _known_totals(setting: Setting) -> Rows | None:
    horizon, slots = setting.horizon, len(setting.horizon.slots) - 1
    known = list(known_cells(setting.scenario, horizon.intervals))
    if not known:
        return None
    intervals, pairs, trips, variance = zip(*known, strict=True)
    inside = (np.flatnonzero(horizon.interval_of_slot == interval) for interval in intervals)
    cells = [np.add.outer(these * slots, when).ravel() for these, when in zip(pairs, inside, strict=True)]
    row = np.repeat(np.arange(len(known)), [len(each) for each in cells])
    shape = len(known), len(setting.scenario.pairs) * slots
    adds_up = sparse.csc_array((np.ones(len(row)), (row, np.concatenate(cells))), shape)
    return Rows(adds_up, np.array(trips), np.array(variance))


def _with_past(setting: Setting, responses: list[sparse.csc_array]) -> sparse.csc_array:
    """Stack responses to the horizon's slots, and put the periods of the past before them."""
    past, slots, detectors = len(setting.periods), len(setting.slot_line), len(setting.points.link)
    now = sparse.vstack(responses, "csc") if len(responses) > 1 else responses[0]
    rows, pairs = past * detectors + now.shape[0], len(setting.scenario.pairs)
    parts = [*(period.seen.tocsc() for period in setting.periods), now]
    lowered = [
        sparse.csc_array((part.data, part.indices + k * detectors, part.indptr), (rows, part.shape[1]))
        for k, part in enumerate(parts)
    ]
    earlier = np.arange(past * pairs).reshape(past, pairs).T
    order = np.hstack((earlier, past * pairs + np.arange(now.shape[1]).reshape(pairs, slots - past)))
    return sparse.hstack(lowered, "csc")[:, order.ravel()]

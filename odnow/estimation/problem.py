"""The upper level of the bi-level problem: one loading's response, and every doubt, as least squares.

Slots are the periods of the past, then the horizon's. Rows are those periods and the horizon's blocks,
each with every detector; then the known totals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.counts import Counts
from odnow.estimation.errors import CountErrors, DemandErrors, Shared, joined, total
from odnow.estimation.horizon import Horizon
from odnow.estimation.initial import Initial
from odnow.estimation.least_squares import Posterior
from odnow.estimation.memory import Usual
from odnow.estimation.past import Period
from odnow.estimation.prior import Given, known_cells
from odnow.estimation.sight import Sight
from odnow.estimation.sizes import Evidence, Sizes
from odnow.estimation.timeline import LAG_S, Timeline
from odnow.model.arrays import Floats, ratio
from odnow.model.scenario import Scenario
from odnow.traffic.loading import Loading
from odnow.traffic.response import Points, carried_response, response, tracer

DRIVER_SPREAD = 0.1  # of travel times among drivers who set off together
JP = 1.0
FLAT = 0.3
DIV_S = 900
VAGUE = 2.5  # a seed's errors, as multiples of a prior's


@dataclass(frozen=True, eq=False)
class Setting:
    """All that one stage knows before it loads anything."""

    scenario: Scenario
    horizon: Horizon
    counts: Counts
    given: Given
    usual: Usual
    periods: list[Period]
    sight: Sight
    initial: Initial
    lag_doubt_s: Floats  # [links] how far running times may be off

    @cached_property
    def points(self) -> Points:
        return Points(self.scenario.detectors.link, self.scenario.detectors.position)

    @cached_property
    def slot_line(self) -> Timeline:
        return Timeline(self.periods, self.horizon.slots, self.usual.days[self.horizon.interval_of_slot])

    @cached_property
    def block_line(self) -> Timeline:
        return Timeline(self.periods, self.horizon.blocks, self.horizon.in_blocks(self.usual.days))

    def with_past(self, volume: Floats) -> Floats:
        """[slots, pairs] of the horizon as [pairs, all slots], the past at its usual demand."""
        return np.ascontiguousarray(np.vstack((*(period.usual for period in self.periods), volume)).T)


class Problem:
    def __init__(self, setting: Setting, loading: Loading, shares: Floats, guess: Floats) -> None:
        """Linearize at a loading of `guess`, [slots, pairs]."""
        self.setting, self.loading = setting, loading
        horizon, initial, routes = setting.horizon, setting.initial, setting.sight.crossings.choice.routes
        past, detectors = len(setting.periods), len(setting.points.link)
        self.shape = len(setting.block_line), detectors
        self.grid = self.shape[0] * detectors
        known = list(known_cells(setting.scenario, horizon.intervals))

        trace = tracer(loading, routes, setting.points, horizon.blocks, DRIVER_SPREAD)
        self.proportions = response(trace, routes.pair, horizon.slots - horizon.start, shares)
        self.response = self._with_past_and_known(self.proportions, known)
        rows = self.response.shape[0]
        carried = carried_response(
            trace, loading, setting.points, initial.snapshot.packets, initial.group, len(initial.vehicles)
        )
        below_past = carried.data, carried.indices + past * detectors, carried.indptr
        self.carried = sparse.csc_array(below_past, (rows, carried.shape[1]))

        self.mean = setting.with_past(horizon.spread(setting.usual.volume))
        self.observed = np.vstack((np.full((past, detectors), np.nan), setting.counts.count))
        self.gain = 1 + np.pad(horizon.in_blocks(setting.usual.bias), ((past, 0), (0, 0)))
        residual = self.observed - self.gain * self.counted(self.mean)
        residual[:past] = np.reshape([period.excess for period in setting.periods], (past, detectors))
        totals = (
            np.array([trips for *_, trips, _ in known]) - (self.response @ self.mean.ravel())[self.grid :]
        )
        self.residual = np.concatenate((residual.ravel(), totals))
        crossed = np.broadcast_to(np.diff(setting.sight.crossings.crosses.indptr) > 0, self.shape)
        self.used = ~np.isnan(self.residual) & np.append(crossed, np.ones(len(known), bool))
        gaps = np.pad(setting.counts.variance, ((past, 0), (0, 0)))
        if initial.common:  # while guessed vehicles pass, counts tell of the guess and the lags, not of demand
            guessed = self.counted(0 * self.mean)
            gaps += np.maximum(guessed, np.roll(guessed, 1, axis=0) * (np.arange(len(gaps)) > 0)[:, None]) ** 2
        self.stated_variance = np.append(gaps + 0.01, [variance + 1e-4 for *_, variance in known])
        # Errors grow with the flow. Its course in time is the prior's, for were it taken from the counts or
        # from the last fit, the shared errors would learn the shape of the noise.
        usual = setting.usual.volume
        self.level = usual * (1 + np.minimum(ratio(guess.sum(axis=0), usual.sum(axis=0), 1.0), 3)) / 2
        self.level += 0.01 * self.level.mean(axis=1, keepdims=True) + 1e-3  # so that an empty cell can fill
        expected = self.counted(setting.with_past(horizon.spread(self.level)))
        seconds = np.diff(setting.block_line.spans)
        unexplained = ratio(np.nansum(self.observed / 2 - expected, axis=0), (seconds * (self.observed >= 0)).sum(axis=0))
        self.expected = expected + seconds * np.maximum(unexplained, 0) + 0.1
        self.expected[:past] = np.fmax(expected[:past] + 0.1, (expected + residual)[:past] / 2)

    def counted(self, volume: Floats, factors: Floats | None = None) -> Floats:
        """[blocks, detectors] for [pairs, all slots] of trips, with the loading-period flow."""
        carried = self.carried @ (np.ones(self.carried.shape[1]) if factors is None else factors)
        return (self.response @ volume.ravel() + carried)[: self.grid].reshape(self.shape)

    def _with_past_and_known(self, counts: sparse.csc_array, known: list) -> sparse.csc_array:  # type: ignore[type-arg]
        setting, past = self.setting, len(self.setting.periods)
        slots, detectors = len(setting.slot_line), self.shape[1]
        now, earlier = counts.tocoo(), [period.seen.tocoo() for period in setting.periods]
        pair, slot = np.divmod(now.col, slots - past)
        parts = [(now.data, now.row + past * detectors, pair * slots + past + slot)]
        parts += [(seen.data, seen.row + k * detectors, seen.col * slots + k) for k, seen in enumerate(earlier)]
        for row, (interval, pairs, _, _) in enumerate(known, self.grid):
            inside = past + np.flatnonzero(setting.horizon.interval_of_slot == interval)
            cells = np.add.outer(pairs * slots, inside).ravel()
            parts.append((np.ones(len(cells)), np.full(len(cells), row), cells))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        shape = self.grid + len(known), len(setting.scenario.pairs) * slots
        return sparse.csc_array((values, (rows, columns)), shape)

    def demand_errors(self, sizes: Sizes) -> DemandErrors:
        setting, horizon, line = self.setting, self.setting.horizon, self.setting.slot_line
        level, pairs = self.level, setting.scenario.pairs
        vague = np.where(setting.given.stated, 1.0, VAGUE)[:, None]
        weight = setting.with_past(horizon.part @ (level * vague))
        weight[:, : len(setting.periods)] *= vague[0]
        zones = len(setting.scenario.network.zone_ids)
        groupings = {
            "all": (np.zeros(len(pairs), np.int64), 1),
            "origin": (pairs.origin.astype(np.int64), zones),
            "destination": (pairs.destination.astype(np.int64), zones),
        }
        shared = {
            name: Shared(group, line.terms(name, sizes), np.zeros((groups, len(line), len(line))))
            for name, (group, groups) in groupings.items()
        }
        noise = sizes.variance("trips") * setting.with_past(horizon.part @ level)
        return DemandErrors(weight, noise, line.terms("pair", sizes), shared)

    @cached_property
    def taste_prior(self) -> Floats:
        """[links] relative variance of each link's appeal: a long link has more to like or dislike."""
        return self.setting.scenario.network.links.free_time_s / 60

    @cached_property
    def delayed(self) -> Floats:
        """[detectors, links] by how many seconds the vehicles at each may be late, for doubt about each link."""
        points, share = self.setting.points, self.setting.sight.upstream.copy()
        share[np.arange(len(share)), points.link] *= points.position
        return share * self.setting.lag_doubt_s

    def extra_time_s(self, error: CountErrors, weights: Floats, size: float) -> Floats:
        """[edges of blocks, links] how much longer than the model's the counts say that travel took."""
        past, line = len(self.setting.periods), self.setting.block_line
        scaled = (error.scale * weights[: self.grid].reshape(self.shape))[past:]
        return -size * np.diff(line.drift(LAG_S), axis=1) @ scaled @ self.delayed * self.setting.lag_doubt_s

    def count_errors(self, sizes: Sizes) -> dict[str, CountErrors]:
        setting, line, sight = self.setting, self.setting.block_line, self.setting.sight
        expected, apart = self.expected, np.eye(len(line))
        rate = expected / np.diff(line.spans)
        delayed = self.delayed
        switching = sight.switching * np.sqrt(self.taste_prior)
        unstated = np.isnan(setting.scenario.detectors.variance)

        links = setting.scenario.network.links
        blocks = setting.horizon.blocks
        delay = np.maximum(self.loading.link_times(blocks) - 1.2 * links.free_time_s, 0)
        flow = self.loading.link_counts(blocks)
        jam = np.sqrt(ratio((flow * delay).sum(axis=1), flow @ links.free_time_s))
        local = np.sqrt(np.minimum(ratio(delay @ sight.upstream.T, sight.upstream @ links.free_time_s), 2))
        past = len(setting.periods)
        jam = np.pad(jam, (past, 0), constant_values=JP * jam.mean())
        local = np.vstack((np.tile(JP * local.mean(axis=0), (past, 1)), local))
        flat = np.where(sight.shares > 0, sight.shares, 1e-3) ** FLAT
        flat /= np.add.reduceat(flat, sight.crossings.choice.first)[sight.crossings.choice.routes.pair]
        wide = Sight(sight.crossings, flat, sight.volume)
        detour = wide.switching * np.sqrt(self.taste_prior)
        size = expected * np.minimum(ratio(wide.count, sight.count, 1.0), 5)

        def sized(name: str, in_time: Floats) -> dict[str, Floats]:
            return {name: sizes.variance(name) * in_time}

        return {
            "taste": CountErrors(expected, line.terms("taste", sizes), switching @ switching.T),
            "diversion": CountErrors(size * jam[:, None], sized("diversion", line._fading(DIV_S)), detour @ detour.T),
            "disruption": CountErrors(expected * local, sized("disruption", line._fading(DIV_S))),
            "choice": CountErrors(np.sqrt(expected), sized("choice", apart), sight.choice_noise),
            "lag": CountErrors(rate, sized("lag", line.across_edges(line.drift(LAG_S))), delayed @ delayed.T),
            "bias": CountErrors(expected * unstated, line.terms("bias", sizes)),
            "miscount": CountErrors(np.sqrt(expected + 1) * unstated, sized("miscount", apart)),
            "timing": CountErrors(np.sqrt(60 * rate), sized("timing", line.across_edges(np.eye(len(line.edges))))),
        }

    def covariance(self, errors: dict[str, CountErrors]) -> Floats:
        """[rows, rows] of the readings; only the lower triangle is whole."""
        covariance = np.diag(self.stated_variance)
        for error in errors.values():
            error.add_to(self.on_grid(covariance))
        self.setting.initial.add_to(covariance, self.carried)
        return covariance

    def posterior(self, sizes: Sizes) -> tuple[Posterior, dict[str, CountErrors]]:
        errors = self.count_errors(sizes)
        return Posterior(
            self.response, self.demand_errors(sizes), self.covariance(errors), self.residual, self.used
        ), errors

    def on_grid(self, matrix: Floats) -> Floats:
        """A view of [rows, rows] as [blocks, detectors, blocks, detectors]."""
        return matrix[: self.grid, : self.grid].reshape(*self.shape, *self.shape)

    def evidence(self, posterior: Posterior, errors: dict[str, CountErrors]) -> Evidence:
        weights, precision = posterior.weights, posterior.precision
        by_block = weights[: self.grid].reshape(self.shape)
        counts = (error.evidence(self.on_grid(precision), by_block) for error in errors.values())
        return joined(
            (posterior.evidence(), self.setting.initial.evidence(self.carried, precision, weights), *counts)
        )

    def relative_error(self, error: CountErrors, weights: Floats, ending: str = "") -> Floats:
        """[intervals, detectors]: the weights, spread in time as errors of one kind are."""
        horizon, past = self.setting.horizon, len(self.setting.periods)
        scaled = error.scale * weights[: self.grid].reshape(self.shape)
        by_block = (total(error.terms, len(scaled), ending) @ scaled)[past:]
        inside = horizon.in_blocks(np.eye(len(horizon.intervals) - 1)).T
        inside[inside.sum(axis=1) == 0, -1] = 1.0  # intervals still to come are as the last block
        return ratio(inside @ by_block, inside.sum(axis=1, keepdims=True))

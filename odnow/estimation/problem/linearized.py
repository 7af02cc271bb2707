"""The upper level of the bi-level problem: the observations at one loading, and the levels of its errors.

Slots are the periods of the past, then the horizon's. Rows are those periods and the horizon's blocks, each
with every detector; then the other kinds of observation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from odnow.estimation.observations.counts import CountResponse, count_response, count_rows
from odnow.estimation.observations.held import Held, in_doubt
from odnow.estimation.observations.known_totals import known_totals
from odnow.estimation.observations.rows import Rows, stacked
from odnow.estimation.problem import levels
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.routes.route_set import detector_parts, free_trip_time_s
from odnow.estimation.state.incidents import Checked, Witnesses, checked
from odnow.estimation.state.queues import QueuePrior, captive, expected_queues
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Floats, Ints, no_ints, overlap
from odnow.model.network import Incident
from odnow.traffic.propagation import Flows

VAGUE = 2.5  # a seed's errors, as multiples of a prior's
COARSER = 3  # times the size of packets, for flows that only give the rates of arrival at queues
FIRST_DIVERSIONS = 0.01  # the relative delay at which drivers who are under way begin to turn off


class Earlier(NamedTuple):
    """From the solve before, in the same stage."""

    prior: QueuePrior  # which is kept, as a new one would hold today's counts and take them in twice
    traffic: Traffic


@dataclass(frozen=True, eq=False)
class Problem:
    inputs: StageInputs
    shares: Floats  # [slots of the horizon, routes]
    loaded: Floats  # [slots of the horizon, pairs]
    found: tuple[Incident, ...]  # the incidents that nobody reported
    earlier: Earlier | None = None

    @property
    def past(self) -> int:
        return len(self.inputs.past)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the rows that are counts."""
        return len(self.inputs.block_line), len(self.inputs.points.link)

    def in_horizon(self, by_row: Any) -> Any:
        """[rows] as [blocks of the horizon, detectors]."""
        return by_row[: np.prod(self.shape)].reshape(self.shape)[self.past :]

    @cached_property
    def totals(self) -> Floats:
        """[intervals, slots] that adds up slots to departure intervals."""
        return np.pad(self.inputs.horizon.part.T > 0, ((0, 0), (self.past, 0))).astype(float)

    @cached_property
    def parts(self) -> list[Ints]:
        """The rows of each group of detectors. The other kinds of row go with the last."""
        steps, count = self.shape
        parts = [
            np.add.outer(np.arange(steps) * count, part).ravel()
            for part in detector_parts(self.inputs.scenario)
        ]
        return [*parts[:-1], np.append(parts[-1], np.arange(steps * count, len(self.rows.value)))]

    # The traffic state

    @cached_property
    def _route_volume(self) -> Floats:
        return self.shares * self.loaded[:, self.inputs.routes.pair]

    @cached_property
    def incidents(self) -> Checked:
        inputs = self.inputs
        seen, supply = inputs.measured, inputs.onset.supply(inputs.links, inputs.horizon.time)
        pace = np.where(
            np.isnan(seen.slowness).all(axis=0), np.nan, seen.traffic.slowdown(supply.edges).max(axis=0)
        )
        witnesses = Witnesses(inputs.scenario, inputs.trusted, pace, inputs.assignment, inputs.downstream)
        return checked(supply, inputs.incidents, self.found, witnesses)

    @cached_property
    def captive(self) -> Floats:
        """[links]"""
        inputs = self.inputs
        lately = [each.link_id for each in inputs.incidents if each.end > inputs.horizon.start]
        obstructed = np.flatnonzero(np.isin(inputs.links.ids, lately)) if lately else no_ints()
        return captive(inputs.scenario, inputs.assignment, obstructed)

    @cached_property
    def queues(self) -> QueuePrior:
        if self.earlier:
            return self.earlier.prior
        inputs = self.inputs
        return expected_queues(
            inputs.by_speeds,
            inputs.measured,
            inputs.onset,
            self.incidents,
            self.captive,
            slots=inputs.horizon.slots,
            volume=self._route_volume,
            packet_size=inputs.packet_size,
            route_error=inputs.record.error(0),
        )

    @cached_property
    def _usual_vps(self) -> Floats:
        return self.inputs.downstream.volume / self.inputs.scenario.settings.departure_seconds

    @cached_property
    def traffic(self) -> Traffic:
        """Through which counts are traced: the prior, with the last solve's queues where in doubt."""
        prior = self.queues.traffic
        if self.earlier is None:
            return prior
        queue_s, chosen = (
            prior.queue_s.copy(),
            in_doubt(self.queues, self._usual_vps, self.inputs.horizon.time),
        )
        queue_s[:, chosen] = self.earlier.traffic.queue_s[:, chosen]
        return replace(prior, queue_s=queue_s)

    @cached_property
    def held(self) -> Held:
        inputs, horizon = self.inputs, self.inputs.horizon
        end, size = self.traffic.edges[self.traffic.edge_at(horizon.time)], COARSER * inputs.packet_size

        def flows() -> Flows:
            start, trips = inputs.initial.snapshot, self._route_volume
            return self.traffic.carry(inputs.routes, horizon.slots, trips, start, (int(end),), size)[0]

        return Held.of(self.queues, self.traffic, flows, inputs.downstream, self._usual_vps, horizon.blocks)

    def in_rows(self, response: sparse.csc_array) -> sparse.csc_array:
        """A response of the horizon's counts, with the other rows."""
        shape = len(self.rows.value), response.shape[1]
        return sparse.csc_array(
            (response.data, response.indices + self.past * self.shape[1], response.indptr), shape
        )

    @cached_property
    def closed(self) -> Floats:
        """[slots, pairs] the share of the trips that would meet a closure, and have no other route."""
        inputs, horizon, checked = self.inputs, self.inputs.horizon, self.incidents
        share = np.zeros(self.prior.shape)
        for link in np.flatnonzero(checked.closed.any(axis=0)).tolist():
            during = checked.supply.middles[checked.closed[:, link]]
            on_link = inputs.choice.uses[:, [link]].toarray().ravel() * self.shares
            setting_off = horizon.slots[1:, None] + free_trip_time_s(inputs.scenario) > during[0]
            meets = setting_off & (horizon.slots[:-1, None] < during[-1])
            share[self.past :] += meets * np.add.reduceat(on_link, inputs.choice.first, axis=1)
        return np.minimum(share, 1)

    # The observations

    @cached_property
    def prior(self) -> Floats:
        """[slots, pairs] the mean of the trips before today's readings."""
        inputs = self.inputs
        return np.vstack(
            (*(each.historical for each in inputs.past), inputs.horizon.spread(inputs.historical.volume))
        )

    @cached_property
    def counts(self) -> CountResponse:
        inputs = self.inputs
        return count_response(
            self.traffic,
            self.held,
            inputs.horizon,
            inputs.assignment,
            inputs.initial,
            shares=self.shares,
            captive=self.captive,
        )

    @cached_property
    def bias(self) -> Floats:
        """[blocks of the horizon, detectors]"""
        return self.inputs.horizon.in_blocks(self.inputs.historical.bias)

    @cached_property
    def rows(self) -> Rows:
        inputs = self.inputs
        counts = count_rows(self.counts, inputs.counts, self.bias, self.prior[self.past :], inputs.past)
        counts.value.reshape(self.shape)[:, np.diff(inputs.assignment.incidence.passes.indptr) == 0] = np.nan
        known = known_totals(inputs.scenario, inputs.horizon)
        return stacked([counts, known.after(self.prior[: self.past].size)]) if known else counts

    @cached_property
    def residual(self) -> Floats:
        """[rows] what the prior leaves unexplained."""
        return self.rows.value - self.rows.response @ self.prior.ravel()

    # What the errors are in proportion to

    @cached_property
    def _interval_level(self) -> Floats:
        inputs = self.inputs
        return levels.demand_level(
            np.vstack((*(period.historical for period in inputs.past), inputs.historical.volume)),
            np.vstack((*(period.volume for period in inputs.past), inputs.horizon.totals(self.loaded))),
            self.past,
        )

    @cached_property
    def trips(self) -> Floats:
        """[slots, pairs]"""
        level = self._interval_level
        return np.vstack((level[: self.past], self.inputs.horizon.part @ level[self.past :]))

    @cached_property
    def level(self) -> Floats:
        """[slots, pairs] the trips, times how much less a seed is to be trusted than a prior.

        Trips to come are no vaguer than the newest, or today's changes would be magnified in the forecast.
        """
        horizon = self.inputs.horizon
        vague = np.where(self.inputs.stated.stated, 1.0, VAGUE)
        vague = np.where(horizon.begun, vague, np.minimum(vague, vague[horizon.begun][-1]))
        return self.trips * np.pad(vague[horizon.interval_of_slot], (self.past, 0), "edge")[:, None]

    @cached_property
    def _setting_off(self) -> Floats:
        """[blocks of the horizon, detectors] counts of the trips that set off in it."""
        trips = self.inputs.horizon.spread(self._interval_level[self.past :])
        return (self.counts.response @ trips.ravel()).reshape(self.counts.offset.shape)

    @cached_property
    def expected(self) -> Floats:
        """[steps, detectors] counts."""
        inputs, modelled = self.inputs, self._setting_off + self.counts.under_way()
        return levels.count_level(inputs.past, inputs.horizon.blocks, modelled, inputs.counts.count)

    @cached_property
    def flow_vps(self) -> Floats:
        """[steps, detectors] one rate for all, so that vehicles missed in one block are owed in another."""
        horizon = self.inputs.horizon
        vehicles = np.fmax(
            self.expected[self.past :].sum(axis=0), np.nansum(self.inputs.counts.count, axis=0)
        )
        return np.tile(vehicles / (horizon.time - horizon.start), (len(self.expected), 1))

    @cached_property
    def delay(self) -> levels.Delay:
        return levels.Delay.of(self.inputs, self.traffic)

    @cached_property
    def choosing(self) -> Floats:
        """[steps, detectors] the vehicles whose routes are in doubt.

        Earlier stages have settled the routes of those under way; but in a jam, anyone may turn off.
        """
        inputs = self.inputs
        undecided = self._setting_off + inputs.initial.routes_guessed * self.counts.under_way()
        undecided = np.vstack((*(period.expected for period in inputs.past), undecided)) + 0.1
        flowing = np.exp(-self.delay.overall.mean() / FIRST_DIVERSIONS)
        return self.expected + flowing * (undecided - self.expected)

    @cached_property
    def rerouted(self) -> Floats:
        """[steps, detectors] the vehicles that the model sends past each, or away, to avoid delay."""
        inputs, horizon, choice = self.inputs, self.inputs.horizon, self.inputs.choice
        utility = inputs.historical.utility[horizon.interval_of_slot]
        undelayed = choice.shares(
            np.tile(choice.free_time_s + self.traffic.signal_s, (len(utility), 1)), utility
        )
        moved = (self.shares - undelayed) * self.trips[self.past :, inputs.routes.pair]
        in_blocks = overlap(horizon.blocks, horizon.slots) / np.diff(horizon.slots)
        return np.pad(in_blocks @ (inputs.assignment.incidence.passes @ moved.T).T, ((self.past, 0), (0, 0)))

    @cached_property
    def driven(self) -> sparse.csr_array:
        """[detectors, links] the share of each link that the vehicles at each detector have driven."""
        points, share = self.inputs.points, self.inputs.assignment.upstream.copy()
        detector = np.repeat(np.arange(len(points.link)), np.diff(share.indptr))
        share.data *= np.where(share.indices == points.link[detector], points.position[detector], 1.0)
        return share

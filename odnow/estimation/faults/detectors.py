"""Faults as rare causes: for a while, a detector is off by a factor, or counts a burst.

A run is the steps from `first` up to `end`. Its number, the `profile` of a cause, is first * edges + end.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odnow.estimation.faults.causes import ODDS, SEARCH, Cause, Name, runs_of_spells, shortlist
from odnow.estimation.solver.dense import own_blocks
from odnow.estimation.solver.selection import alone
from odnow.model.arrays import Flags, Floats, Ints


def _so_far(by_step: Floats, axis: int = 0) -> Floats:
    return np.cumulative_sum(by_step, axis=axis, include_initial=True)


@dataclass(frozen=True, eq=False)
class Faults:
    """Of some detectors, whose counts are the first rows of `precision`. Arrays are [steps, detectors]."""

    blocks: Ints  # the edges of the last steps. Those before are the past, where no fault is looked for
    expected: Floats  # 0 where there is no count
    observed: Floats
    precision: Floats
    caution: float  # by which the log odds against a cause are multiplied
    closed: Flags  # [detectors] that a reported closure keeps traffic from
    queued: Flags  # [detectors] most of whose vehicles come through a link that has been queued
    was_dead: Flags  # [detectors] as the last stage found
    was_faulty: Flags  # in any way, at what is now the start of the horizon
    chronic: Flags  # for hours, if only on and off

    @property
    def _edges(self) -> int:
        return len(self.expected) + 1

    @property
    def _past(self) -> int:
        return self._edges - len(self.blocks)

    def steps(self, cause: Cause) -> slice:
        return slice(*divmod(cause.profile, self._edges))

    def goes_on(self, cause: Cause) -> bool:
        """Through the whole horizon, at a detector that was faulty when that began."""
        whole = self.steps(cause) == slice(self._past, len(self.expected))
        return whole and bool(self.was_faulty[cause.group])

    def _on_grid(self, by_row: Floats) -> Floats:
        return by_row[: self.expected.size].reshape(self.expected.shape)

    def _sums(self, by_step: Floats, runs: Ints | int) -> Floats:
        so_far = _so_far(by_step)
        return so_far[runs % self._edges] - so_far[runs // self._edges]

    @cached_property
    def _runs(self) -> Ints:
        """Runs of spells, and each whole stretch in which a detector counts none of many.

        A single zero that a dead detector's run left out would have to be explained by the traffic.
        """
        spells = runs_of_spells(self.blocks, 8, SEARCH.spell_s / 2)
        first = spells.argmax(axis=1) + self._past
        detector, edge = np.nonzero(np.diff(self.observed[self._past :].T == 0, prepend=False, append=False))
        silences = (edge[::2] + self._past) * self._edges + edge[1::2] + self._past
        missed = self._sums(self.expected, silences)[np.arange(len(silences)), detector[::2]]
        return np.union1d(
            first * self._edges + first + spells.sum(axis=1).astype(int),
            silences[missed >= SEARCH.least_vehicles],
        )

    @cached_property
    def _information_so_far(self) -> Floats:
        """[edges, edges, detectors] u' P v, for the expected counts u and v up to two edges."""
        flow, own = self.expected, own_blocks(self.precision, self.expected.shape)
        return _so_far(_so_far(own.transpose(1, 2, 0) * flow[:, None] * flow), axis=1)

    def _information(self, runs: Ints | int, of: int | slice) -> Floats:
        (first, end), table = divmod(runs, self._edges), self._information_so_far[:, :, of]
        return np.maximum(table[end, end] - 2 * table[first, end] + table[first, first], 1e-9)

    def _scores(self, weights: Floats, runs: Ints | int) -> Floats:
        """[..., detectors] the standard deviations by which each stands out."""
        pull = self._sums(self.expected * self._on_grid(weights), runs)
        return np.abs(pull) / np.sqrt(self._information(runs, slice(None)))

    def _dispersion(self, score: Floats) -> Floats:
        """Of [..., detectors]. If most stand out, it is the model's errors that are too small.

        The 60% point of a sound detector's score is 0.84.
        """
        reporting = self.expected.any(axis=0)
        if reporting.sum() < SEARCH.many_detectors:
            return np.ones(score.shape[:-1])
        return np.maximum(np.quantile(score[..., reporting], 0.6, axis=-1) / 0.84, 1.0)

    def suspects(self, weights: Floats, known: Collection[Name]) -> list[Cause]:
        runs = self._runs
        score = self._scores(weights, runs)
        dispersion = self._dispersion(score)
        score *= (1 + (self._sums(self.observed, runs) == 0) / 2) * (self._sums(self.expected, runs) > 0)
        likely = shortlist(score / dispersion[:, None])
        # A gross fault makes all other detectors stand out in its very run, which would then be passed over.
        likely += [(int(score[:, each].argmax()), each) for _, each in likely]
        found = [each for each in self._still_short() if each.name not in known]
        for run, detector in dict.fromkeys(likely):
            kinds = self._kinds(Cause("detector", detector, int(runs[run]), 0.0))
            found += [self._with_odds(each, weights) for each in kinds if each.name not in known]
        return found

    def _still_short(self) -> Iterator[Cause]:
        """A chronic fault is over when the shortfall is below the least by a standard deviation."""
        run = (self._past + 1) * self._edges - 1
        for detector in np.flatnonzero(self.chronic & ~self.closed & self.expected.any(axis=0)).tolist():
            information = float(self._information(run, detector))
            highest = (information**-0.5 - SEARCH.least_short) * information / (information + 1)
            yield Cause("detector", detector, run, np.log(ODDS.still_short), highest=highest)

    def _kinds(self, cause: Cause) -> Iterator[Cause]:
        """A fault that multiplies the traffic, and a burst of counts that has nothing to do with it.

        Traffic that is released from a queue comes in bursts too. And if the excess is nearly all that the
        detector counts, it is new traffic.
        """
        steps, detector = self.steps(cause), cause.group
        expected, observed = self.expected[steps, detector], self.observed[steps, detector]
        if not (vehicles := expected.sum()):
            return
        least = max(SEARCH.least_fault, SEARCH.least_vehicles / vehicles)
        yield replace(cause, highest=SEARCH.most_fault * observed.sum() / vehicles, least=least)
        excess = (observed - expected) * (observed > SEARCH.burst * expected + SEARCH.least_vehicles)
        most = SEARCH.most_fault * self.observed[:, detector].sum()
        if 0 < excess.sum() < most and not self.queued[detector]:
            yield replace(cause, lowest=0.0, least=0.5, course=excess)

    def _with_odds(self, cause: Cause, weights: Floats) -> Cause:
        steps, detector = self.steps(cause), cause.group
        dead = not (self.observed[steps, detector].any() or self.closed[detector])
        log_prior = np.log(ODDS.dead) if dead else np.log(ODDS.faulty) * self.caution
        # The others are judged once this fault is allowed for, as it makes them stand out too.
        rows = np.arange(detector, self.expected.size, self.expected.shape[1])[steps]
        course = self.direction(cause)[rows]
        felt = course @ self.precision[rows]
        size = alone(course @ weights[rows], course @ felt[rows])[0]
        dispersion = self._dispersion(self._scores(weights - size * felt, cause.profile))
        # Its own spread, which is 3 or so in the log odds, grows with the others'.
        log_prior = (log_prior - 3) * dispersion**2 + 3
        if dead and self.was_dead[detector]:
            log_prior = np.log(ODDS.still_dead)
        elif steps.start == self._past and self.was_faulty[detector]:
            log_prior = max(log_prior, np.log(ODDS.still_faulty))
        return replace(cause, log_prior=log_prior)

    def direction(self, cause: Cause) -> Floats:
        moved, place = np.zeros(len(self.precision)), (self.steps(cause), cause.group)
        self._on_grid(moved)[place] = self.expected[place] if cause.course is None else cause.course
        return moved

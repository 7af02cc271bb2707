"""Faults as rare causes: for a while, a detector or the whole feed is off by a factor, or one is erratic.

A run is the steps from `first` up to `end`. Its number, the `profile` of a cause, is first * edges + end.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odnow.estimation.faults.causes import ODDS, SEARCH, Cause, Name, runs_of_spells, shortlist
from odnow.estimation.solver.dense import own_blocks
from odnow.estimation.solver.selection import alone
from odnow.model.arrays import Flags, Floats, Ints, ratio

FEED = -1  # the column of all detectors together


def _so_far(by_step: Floats, axis: int = 0) -> Floats:
    return np.cumulative_sum(by_step, axis=axis, include_initial=True)


def _fitted(covariance: Floats, precision: Floats, weights: Floats) -> tuple[Floats, float]:
    """The likeliest errors e of some counts, given their covariance D, and the log of their Bayes factor.

    e = (P + D^-1)^-1 w        log Bayes factor = (w' e - log det(I + D P)) / 2
    """
    widening = np.eye(len(weights)) + covariance @ precision
    errors = np.linalg.solve(widening, covariance @ weights)
    return errors, float(weights @ errors - np.linalg.slogdet(widening)[1]) / 2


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
    feed_was_faulty: bool = False  # at the start of the horizon

    @property
    def _edges(self) -> int:
        return len(self.expected) + 1

    @property
    def _past(self) -> int:
        return self._edges - len(self.blocks)

    def steps(self, cause: Cause) -> slice:
        return slice(*divmod(cause.profile, self._edges))

    def _on_grid(self, by_row: Floats) -> Floats:
        return by_row[: self.expected.size].reshape(self.expected.shape)

    def _sums(self, by_step: Floats, runs: Ints | int) -> Floats:
        so_far = _so_far(by_step)
        return so_far[runs % self._edges] - so_far[runs // self._edges]

    @cached_property
    def _every_run(self) -> Ints:
        """That lasts half a spell, or may go on outside the horizon."""
        first, end = np.triu_indices(len(self.blocks), 1)
        kept = (self.blocks[end] - self.blocks[first] >= SEARCH.spell_s / 2) | (first == 0) | (end == end[-1])
        return ((first + self._past) * self._edges + end + self._past)[kept]

    @cached_property
    def _rough_runs(self) -> Ints:
        """The few on which all detectors are screened: spells, and each whole silence of many vehicles."""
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
    def _own(self) -> Floats:
        """[detectors, steps, steps] of the precision."""
        return own_blocks(self.precision, self.expected.shape)

    @cached_property
    def _information_so_far(self) -> Floats:
        """[edges, edges, detectors and the feed] u' P v, for the expected counts u and v up to two edges."""
        flow, size = self.expected, self.expected.size
        by_step = np.matmul(flow[:, None], self.precision[:size].reshape(*flow.shape, -1))[:, 0, :size]
        of_feed = np.vecdot(by_step.reshape(-1, *flow.shape), flow)
        own = self._own.transpose(1, 2, 0) * flow[:, None] * flow
        return _so_far(_so_far(np.dstack((own, of_feed))), axis=1)

    def _information(self, runs: Ints | int, of: int | slice) -> Floats:
        (first, end), table = divmod(runs, self._edges), self._information_so_far[:, :, of]
        return np.maximum(table[end, end] - 2 * table[first, end] + table[first, first], 1e-9)

    def _scores(self, weights: Floats, runs: Ints | int) -> Floats:
        """[..., detectors] the standard deviations by which each stands out."""
        pull = self._sums(self.expected * self._on_grid(weights), runs)
        return np.abs(pull) / np.sqrt(self._information(runs, slice(FEED)))

    def _dispersion(self, score: Floats) -> Floats:
        """Of [..., detectors]. If most stand out, it is the model's errors that are too small.

        The 60% point of a sound detector's score is 0.84. Among few, it can be well above that by chance.
        """
        reporting = self.expected.any(axis=0)
        usual = 0.84 * (1 + SEARCH.few_detectors / reporting.sum())
        return np.maximum(np.quantile(score[..., reporting], 0.6, axis=-1) / usual, 1.0)

    def _best_run(self, pull: Floats, column: int, runs: Ints, least: float) -> int:
        """For [steps] of pull. A step that a fault's run left out would be put down to the traffic."""
        size, _, gain = alone(self._sums(pull, runs), self._information(runs, column))
        return int(runs[np.where(np.abs(size) >= least, gain, -np.inf).argmax()])

    def _of_feed(self, pull: Floats) -> Iterator[Cause]:
        """Real traffic takes time to spread, so it does not change at all detectors at the same moment.

        The counts must be seen to jump and to come back. Otherwise a wrong model could rule them all out.
        """
        counted = self.observed[self._past :].sum(axis=1)
        read_s = np.diff(self.blocks) * (self.expected[self._past :] > 0).sum(axis=1)
        so_far = _so_far(np.column_stack((counted, read_s)))
        first, end = (so_far[edge - self._past] for edge in divmod(self._every_run, self._edges))
        before, within, after = (
            ratio(each[:, 0], each[:, 1], np.nan) for each in (first, end - first, so_far[-1] - end)
        )
        jumps, is_back = (np.abs(within - each) > SEARCH.least_of_feed * each for each in (before, after))
        if len(runs := self._every_run[(jumps | self.feed_was_faulty & np.isnan(before)) & is_back]):
            run = self._best_run(pull.sum(axis=1), FEED, runs, SEARCH.least_of_feed)
            yield Cause("feed", 0, run, np.log(ODDS.feed) * self.caution, least=SEARCH.least_of_feed)

    def suspects(self, weights: Floats, known: Collection[Name]) -> list[Cause]:
        runs, pull = self._rough_runs, self.expected * self._on_grid(weights)
        score = self._scores(weights, runs)
        score /= self._dispersion(score)[:, None]
        score *= (1 + (self._sums(self.observed, runs) == 0) / 2) * (self._sums(self.expected, runs) > 0)
        likely = [(int(runs[run]), detector) for run, detector in shortlist(score)]
        for detector in dict.fromkeys(detector for _, detector in likely):
            run = self._best_run(pull[:, detector], detector, self._every_run, SEARCH.least_fault)
            likely.append((run, detector))
        found = [each for each in (*self._still_short(), *self._of_feed(pull)) if each.name not in known]
        for run, detector in dict.fromkeys(likely):
            kinds = self._kinds(Cause("detector", detector, run, 0.0), weights)
            found += [self._with_odds(each, weights) for each in kinds if each.name not in known]
        return found

    def _still_short(self) -> Iterator[Cause]:
        """A chronic fault is over when the shortfall is below the least by a standard deviation."""
        run = (self._past + 1) * self._edges - 1
        for detector in np.flatnonzero(self.chronic & ~self.closed & self.expected.any(axis=0)).tolist():
            information = float(self._information(run, detector))
            highest = (information**-0.5 - SEARCH.least_short) * information / (information + 1)
            yield Cause("detector", detector, run, np.log(ODDS.still_short), highest=highest)

    def _kinds(self, cause: Cause, weights: Floats) -> Iterator[Cause]:
        """A steady fault and an erratic one, in which each count is off by its own amount too.

        That must fit better than more Poisson noise would. Counts in and beyond a queue are erratic by
        nature, and errors that cancel out are waves. A burst can come from nothing, but if it is nearly all
        that the detector counts, it is new traffic.
        """
        steps, detector = self.steps(cause), cause.group
        expected, observed = self.expected[steps, detector], self.observed[steps, detector]
        if not (vehicles := expected.sum()):
            return
        least = max(SEARCH.least_fault * vehicles, SEARCH.least_vehicles)
        yield replace(cause, highest=SEARCH.most_fault * observed.sum() / vehicles, least=least / vehicles)
        if self.queued[detector] or not observed.any():
            return
        own, pull = self._own[detector, steps, steps], self._on_grid(weights)[steps, detector]
        sd = SEARCH.erratic * np.maximum(expected, observed)
        course, log_factor = _fitted(np.outer(expected, expected) + np.diag(sd**2), own, pull)
        log_factor -= max(_fitted(np.diag(np.maximum(expected, observed)), own, pull)[1], 0)
        if log_factor > 0 and course.sum() < SEARCH.most_fault * self.observed[:, detector].sum():
            # The search scores it as one known pattern, so its odds pay for the freedom of its course.
            penalty = log_factor - float(alone(pull @ course, course @ own @ course)[2])
            least /= abs(course.sum())
            yield replace(cause, log_prior=penalty, lowest=0.0, least=least, course=course)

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
        return replace(cause, log_prior=cause.log_prior + log_prior)

    def place(self, cause: Cause) -> tuple[slice, int | slice]:
        """Of its counts in [steps, detectors]."""
        return self.steps(cause), slice(None) if cause.grouping == "feed" else cause.group

    def direction(self, cause: Cause) -> Floats:
        moved, place = np.zeros(len(self.precision)), self.place(cause)
        self._on_grid(moved)[place] = self.expected[place] if cause.course is None else cause.course
        return moved

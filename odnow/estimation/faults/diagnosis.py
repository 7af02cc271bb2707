"""Tells faulty detectors from real changes of demand, by which is the likelier story of the residuals.

The last stage's faults only raise the odds of today's, so a detector is back as soon as its readings agree.
On a large network each part of the detectors is judged by itself.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import softmax

from odnow.estimation.faults.blockages import Blockages, sites
from odnow.estimation.faults.causes import ALWAYS, SEARCH, Cause, runs_of_spells
from odnow.estimation.faults.demand import DemandChanges, demand_profiles
from odnow.estimation.faults.detectors import Faults
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.problem.linearized import Problem
from odnow.estimation.readings.screening import Fault
from odnow.estimation.solver import kernels
from odnow.estimation.solver.errors import Error, Process
from odnow.estimation.solver.least_squares import Part, Posterior
from odnow.estimation.solver.selection import Events, Story, alone, without
from odnow.model.arrays import Flags, Floats, ratio
from odnow.model.network import Incident
from odnow.model.results import Health
from odnow.traffic.threads import each

MOST_ROUNDS = 8  # of looking for more suspects
MOST_RIVALS = 4
CANNOT_TELL = 3.0  # log odds: a story with a twentieth of the best one's chance is inside a 90% interval
MEDIAN_SQUARE = 0.455  # of a standard normal variable
UNSTEADY = 0.2  # a surge's variance from spell to spell, as a share of its square


@dataclass(frozen=True)
class DemandChange:
    grouping: str  # as in `Cause`
    group: int
    lasting: bool  # the prior is wrong; else it is a surge
    ongoing: bool
    change: float  # as a share of the prior's trips


@dataclass(eq=False)
class Diagnosis:
    faults: list[Fault] = field(default_factory=list)
    changes: list[DemandChange] = field(default_factory=list)
    blockages: list[Incident] = field(default_factory=list)
    rivals: list[Floats] = field(default_factory=list)  # [slots, pairs] how other likely stories differ
    lasting_faults: list[Fault] = field(default_factory=list)  # those worth reporting


def diagnose(problem: Problem, posterior: Posterior, *, blockages: bool) -> Diagnosis:
    """Drop faulty detectors' readings from the posterior, and widen its prior where demand has changed."""
    diagnosis, dropped, widened = Diagnosis(), [], {}
    parts = [part for part in posterior.parts if posterior.used[part.rows].any()]
    for search in each(partial(_Search, problem, posterior, blockages), parts):
        diagnosis.rivals += search.rivals
        for event in search.story:
            cause = search.causes[event]
            if cause.is_fault:
                dropped.append(search.grid[search.faults.steps(cause), cause.group])
                diagnosis.faults.append(search.fault(cause))
            elif cause.grouping == "blockage":
                diagnosis.blockages.append(search.blockage(cause, search.sizes[event]))
            elif (name := (cause.grouping, cause.group, cause.profile)) not in widened:
                widened[name] = search.error(event)
                diagnosis.changes.append(search.change(cause, search.sizes[event]))
    diagnosis.lasting_faults = _worth_reporting(diagnosis.faults, problem.inputs)
    if dropped:
        posterior.drop(np.concatenate(dropped))
    for error in widened.values():
        posterior.widen(error)
    return diagnosis


def _worth_reporting(faults: list[Fault], inputs: StageInputs) -> list[Fault]:
    """A wave of traffic looks like a fault until the next detectors have seen it.

    So a fault must have lasted a spell, and have been found by the stage before if there was one.
    """
    minutes = defaultdict[int, set[int]](set)
    for fault in faults:
        minutes[fault.detector].update(range(fault.start // 60, fault.end // 60))
    alone = inputs.horizon.final_until >= inputs.horizon.time
    confirmed = set(minutes) if alone else {each.detector for each in inputs.last_faults}
    return [
        each
        for each in faults
        if each.detector in confirmed and 60 * len(minutes[each.detector]) >= SEARCH.spell_s
    ]


def _thought_dead(inputs: StageInputs) -> Flags:
    """[detectors] those that the last stage found dead, or that have died since the earlier days.

    At the start of a run no stage has seen them stop, and their zeros could pass for a choice of route.
    """
    count = inputs.reported.count
    dead = np.isin(np.arange(len(count)), [f.detector for f in inputs.last_faults if f.health == "dead"])
    if not inputs.at_start_of_run:
        return dead
    usual = np.nansum(inputs.historical.count[inputs.horizon.begun], axis=0)
    return dead | (usual >= SEARCH.least_vehicles) & ~(count > 0).any(axis=1)


class _Search:
    """The likeliest story of one part's residuals."""

    def __init__(self, problem: Problem, posterior: Posterior, blockages: bool, part: Part) -> None:
        self.problem, self.part, inputs = problem, part, problem.inputs
        self.grid = part.rows[part.rows < np.prod(problem.shape)].reshape(problem.shape[0], -1)
        used, before = posterior.used[self.grid], ((problem.past, 0), (0, 0))
        # The onset of a jam looks like a fault, and its release like a surge.
        caution = problem.delay.calm_throughout**-0.5
        start = inputs.horizon.start
        faulty = [each.detector for each in inputs.last_faults if each.start <= start < each.end]
        expected = problem.expected.ravel()[self.grid] * used
        observed = np.nan_to_num(np.pad(inputs.counts.count, before).ravel()[self.grid]) * used
        queued = problem.traffic.queued(slice(problem.traffic.edge_at(inputs.horizon.time) + 1)).any(axis=0)
        self.faults = Faults(
            blocks=inputs.horizon.blocks,
            expected=expected,
            observed=observed,
            precision=part.precision,
            caution=caution,
            closed=(
                inputs.assignment.proportions @ (problem.closed.max(axis=0) * inputs.assignment.volume)
                > inputs.assignment.count / 2
            )[self.grid[0]],
            queued=(inputs.assignment.upstream @ queued > 0.5)[self.grid[0]],
            was_dead=_thought_dead(inputs)[self.grid[0]],
            was_faulty=np.isin(self.grid[0], faulty),
            chronic=np.isin(self.grid[0], [each.detector for each in inputs.last_faults if each.chronic]),
        )
        self.demand = DemandChanges(
            profiles=demand_profiles(inputs.horizon, inputs.past),
            pairs=inputs.scenario.pairs,
            level=problem.level,
            prior=problem.prior,
            response=part.response,
            precision=part.precision,
            caution=caution,
        )
        # Roads that are still filling at a cold start look blocked.
        filled = inputs.horizon.blocks[:-1] >= start + SEARCH.spell_s * inputs.initial.routes_guessed
        runs = runs_of_spells(inputs.horizon.blocks, 8, SEARCH.spell_s / 2)
        runs = runs[~runs[:, ~filled].any(axis=1)]
        captive = problem.captive * (blockages and len(runs) > 0)
        closed = problem.incidents.closed.max(axis=0)
        places = sites(inputs.links, inputs.points.link[self.grid[0]], captive, closed)
        self.blockages = Blockages(
            sites=places,
            profiles=runs,
            blocks=inputs.horizon.blocks,
            downstream=inputs.downstream,
            interval_s=inputs.scenario.settings.departure_seconds,
            reported=closed[places],
            capacity_vps=inputs.links.capacity_vps[places],
            response=problem.in_rows(inputs.downstream.response(places, inputs.horizon.blocks))[part.rows],
            precision=part.precision,
            caution=caution,
        )
        self.weights = part.precision @ posterior.residual[part.rows]
        self.causes: list[Cause] = []
        self.directions = self.felt = np.zeros((0, len(part.rows)))  # and those times the precision
        self.events = self._with_more_suspects(self.weights)
        self.story = self._search()
        self._allow_for_dispersion(posterior.used[part.rows])
        rivals = self._weigh_rivals(self.events)
        self.sizes = self.events.sizes(self.story)
        self.rivals = [self._trips(posterior, self.events.sizes(rival) - self.sizes) for rival in rivals]
        self._drop_what_only_faulty_counts_show(posterior.used[part.rows])

    def _unexplained(self, story: Story) -> Floats:
        """The weights of what a story leaves of the residuals."""
        return self.weights - self.events.sizes(story) @ self.felt

    def _search(self) -> Story:
        """From the faults that may still be on. One at a time, each could lose to a single worse cause."""
        still_on = [cause.is_fault and self.faults.goes_on(cause) for cause in self.causes]
        story = self.events.likeliest({}, np.array(still_on, bool))
        if story:
            self.events = self._with_more_suspects(self._unexplained(story))
        for _ in range(MOST_ROUNDS):
            before, story = story, self.events.likeliest(story, np.ones(len(self.causes), bool))
            if story.keys() == before.keys():
                break
            self.events = self._with_more_suspects(self._unexplained(story))
        return story

    def _allow_for_dispersion(self, used: Flags) -> None:
        """If most residuals are still too large, it is the ordinary errors that are too small."""
        squares = self._unexplained(self.story)[used] ** 2 / self.part.precision.diagonal()[used]
        dispersion = max(float(np.median(squares)) / MEDIAN_SQUARE, 1.0)
        self.events = replace(self.events, log_prior=dispersion * self.events.log_prior)
        self.story = self.events.pruned(self.story)

    def _drop_what_only_faulty_counts_show(self, used: Flags) -> None:
        """One factor never explains all of a faulty detector's counts, and the rest must not make a cause."""
        faults = {event: size for event, size in self.story.items() if self.causes[event].is_fault}
        if not 0 < len(faults) < len(self.story):
            return
        rows = np.flatnonzero(self.directions[list(faults)].any(axis=0) & used)
        lost = np.linalg.solve(self.part.precision[np.ix_(rows, rows)], self.felt[:, rows].T).T
        without_them = replace(
            self.events,
            pull=self.events.pull - lost @ self.weights[rows],
            information=self.events.information - lost @ self.felt[:, rows].T,
        )
        others = {event: size for event, size in self.story.items() if event not in faults}
        self.story = faults | without_them.pruned(others)

    def _with_more_suspects(self, weights: Floats) -> Events:
        """Add those that stand out most in these weights."""
        known = {cause.name for cause in self.causes}
        faults = self.faults.suspects(weights, known)
        blockages, changes = (
            [cause for cause in kind.suspects(weights) if cause.name not in known]
            for kind in (self.blockages, self.demand)
        )
        more = np.vstack(
            (
                *map(self.faults.direction, faults),
                *map(self.blockages.direction, blockages),
                self.demand.directions(changes),
            )
        )
        self.causes += faults + blockages + changes
        self.directions = np.vstack((self.directions, more))
        self.felt = np.vstack((self.felt, more @ self.part.precision))
        return Events(
            self.directions @ self.weights,
            self.felt @ self.directions.T,
            *(
                np.array([getattr(cause, name) for cause in self.causes])
                for name in ("log_prior", "lowest", "highest", "least")
            ),
        )

    def _weigh_rivals(self, events: Events) -> list[Story]:
        """Try each fault against demand, and the reverse. Keep the best story; give those nearly as good."""
        is_fault = np.array([cause.is_fault for cause in self.causes], bool)
        under_way = self.problem.counts.under_way().sum(axis=0)[self.grid[0]]
        rivals = []
        for event in list(self.story):
            if event in self.story:
                rival = events.likeliest(
                    without(self.story, event), is_fault != is_fault[event], at_least_one=True
                )
                # The snapshot was made under the same story, and a rival must explain its vehicles away.
                handicap = under_way[self.causes[event].group] if is_fault[event] else 0.0
                rival, self.story = sorted((rival, self.story), key=events.log_odds)
                rivals.append((events.log_odds(rival) + handicap - events.log_odds(self.story), rival))
        rivals.sort(key=lambda each: -each[0])
        return [rival for log_odds, rival in rivals[:MOST_RIVALS] if log_odds > -CANNOT_TELL]

    def _trips(self, posterior: Posterior, sizes: Floats) -> Floats:
        """[slots, pairs] what causes of these sizes do to the estimate."""
        level = self.demand.level
        trips = posterior.change(self.part.response.T @ -(sizes @ self.felt)).reshape(level.shape)
        for cause, size in zip(self.causes, sizes, strict=True):
            if size and not cause.is_fault and cause.grouping != "blockage":
                trips += (
                    size * level * np.outer(self.demand.profiles[cause.profile], self.demand.pattern(cause))
                )
        return trips

    def fault(self, cause: Cause) -> Fault:
        steps = self.faults.steps(cause)
        is_fault = np.array([other.is_fault for other in self.causes])
        error = ((self.sizes * is_fault) @ self.directions)[: self.grid.size].reshape(self.grid.shape)
        seen = self.faults.observed[steps, cause.group].sum()
        implied = max(seen - error[steps, cause.group].sum(), 0)
        health: Health = (
            "dead" if not seen else "doubled" if 1.7 * implied < seen < 2.4 * implied else "unbalanced"
        )
        start, end = (int(self.faults.blocks[each - self.problem.past]) for each in (steps.start, steps.stop))
        reason = f"counted {seen:.0f} in {(end - start) / 60:.0f} min where the rest imply {implied:.0f}"
        detector, last = int(self.grid[0, cause.group]), self.problem.inputs.last_faults
        since = min([start, *(each.start - each.before_s for each in last if each.detector == detector)])
        return Fault(detector, health, start, end, reason, start - since)

    def blockage(self, cause: Cause, size: float) -> Incident:
        """One that is still on lasts until a later stage finds it over."""
        inputs, blockages = self.problem.inputs, self.blockages
        link, steps = int(blockages.sites[cause.group]), np.flatnonzero(blockages.profiles[cause.profile])
        start, end = blockages.blocks[[steps[0], steps[-1] + 1]].tolist()
        passing_vps = max(1 + size, 0.01) * inputs.downstream.volume[link] / blockages.interval_s
        factor = float(ratio(passing_vps, inputs.links.capacity_vps[link]))
        return Incident(inputs.links.ids[link], start, end, min(factor, 1.0))

    def change(self, cause: Cause, size: float) -> DemandChange:
        horizon, profile = self.problem.inputs.horizon, self.demand.profiles[cause.profile]
        level, prior = (
            (profile @ trips)[self.demand.members(cause)].sum()
            for trips in (self.demand.level, self.demand.prior)
        )
        ongoing = bool(profile[self.problem.past + np.searchsorted(horizon.slots, horizon.time) - 1])
        change = float(ratio(size * level, prior, np.inf))
        return DemandChange(cause.grouping, cause.group, cause.profile == ALWAYS, ongoing, change)

    def error(self, event: int) -> Error:
        """The error that the prior is to be allowed. A surge follows its profile only roughly."""
        cause = self.causes[event]
        profile, variance = self.demand.profiles[cause.profile], self.story[event]
        if cause.grouping == "pair":
            pattern, variance = self._any_such_pair(event), 1.0
        else:
            pattern = sparse.csr_array(self.demand.pattern(cause)[:, None])
        if cause.profile == ALWAYS:
            return Error(
                self.demand.level, {"lasting": Process(4 * variance, np.outer(profile, profile))}, pattern
            )
        rough = UNSTEADY * self.problem.inputs.slot_line.fading(2 * SEARCH.spell_s)
        return Error(
            self.demand.level, {"surge": Process(variance, np.outer(profile, profile) + rough)}, pattern
        )

    def _any_such_pair(self, event: int) -> sparse.csr_array:
        """[pairs, some]. Many pass the same detectors, so each gets the variance times its own chance."""
        others = without(self.story, event)
        directions = self.demand.pair_directions(self.causes[event].profile)
        information = np.zeros(directions.shape[1])
        kernels.quadratic_forms(kernels.compressed(directions), self.part.precision, information)
        shared = (directions.T @ self.felt[list(others)].T).T
        information -= (shared * np.linalg.solve(self.events.inner(others), shared)).sum(axis=0)
        size, variance, gain = alone(directions.T @ (self._unexplained(others)), information)
        trips = size * self.demand.level.sum(axis=0)
        chance = softmax(np.where(trips > -1.2 * self.demand.prior.sum(axis=0), gain, -1e9))
        likely = np.flatnonzero(chance > 0.01 * chance.max())
        sd = np.sqrt(variance * chance)[likely]
        return sparse.csr_array((sd, (likely, np.arange(len(likely)))), (len(size), len(likely)))

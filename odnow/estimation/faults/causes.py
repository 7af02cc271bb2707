"""The rare causes of residuals that the ordinary errors cannot explain, and where to look for them.

A fault multiplies one detector's counts for a while. A change of demand multiplies the trips of one pair,
of one zone or of all, and shows at every detector on their way: for a while if it is a surge, and always if
it is the prior that is wrong. In a switch, drivers go to one destination in place of their others, or the
reverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.errors.demand import groups
from odnow.estimation.horizon import Horizon
from odnow.estimation.memory.past import PastPeriod
from odnow.estimation.solver.covariance import factor_response, slots_felt
from odnow.estimation.solver.dense import own_blocks
from odnow.estimation.solver.errors import Error
from odnow.model.arrays import Flags, Floats, Ints, offsets_of, ratio
from odnow.model.demand import Pairs
from odnow.traffic.matrices import squared

ALWAYS = 0  # the profile of a prior that is wrong


@dataclass(frozen=True)
class Odds:
    """Prior odds in one horizon. Those of demand are shared among the pairs, origins or destinations."""

    dead: float = 0.05
    faulty: float = 2e-5  # so that one wrong cell is a likelier story than two wrong detectors
    still_dead: float = 20.0  # a fault that has begun is likely to go on
    still_faulty: float = 0.15
    still_short: float = 20.0  # a chronic undercount, which a quiet night is too thin to prove anew
    wrong_prior: float = 0.3
    surge: float = 0.002
    switch: float = 2e-4
    blockage: float = 1e-5  # below a fault's, so that it takes more than one detector to show one


@dataclass(frozen=True)
class Search:
    spell_s: int = 600  # the least time that a change of demand lasts; other causes half as long
    onsets: int = 15  # the newest steps, at any of which a cause may have begun
    surge_fades_s: int = 7200
    least_fault: float = 0.12  # of the count; a smaller error is the detector's bias
    most_fault: float = (
        0.8  # a detector multiplies traffic by a few times at most, and makes none from nothing
    )
    least_short: float = 0.35  # of the count, that a chronic undercount must still miss
    most_switch: float = 3.0  # times a destination's own trips, that it can take from the others
    least_blockage: float = 0.1  # of the flow; a smaller loss is an ordinary error of capacity
    worth_placing: float = (
        2.0  # standard deviations by a rough score, from which a blockage is scored exactly
    )
    sites: int = 8  # of blockages, that are scored exactly
    least_vehicles: float = 12.0
    many_detectors: int = 15  # from which they can tell whether the ordinary errors are too small
    shortlist: tuple[int, int] = (6, 3)  # the groups that are scored exactly at a time, and the runs of each


ODDS, SEARCH = Odds(), Search()


@dataclass(frozen=True)
class Cause:
    """Of a size that multiplies the counts of detector `group`, or the trips of a group of pairs."""

    grouping: str  # "detector", "blockage", "total", "origin", "destination", "switch" or "pair"
    group: int
    profile: int  # its course in time: an index into the `profiles` of `Faults` or `DemandChanges`
    log_prior: float
    lowest: float = -np.inf
    highest: float = np.inf
    least: float = 0.0


def runs_of_spells(edges: Ints, most: int, least_s: float = SEARCH.spell_s) -> Floats:
    """[runs, steps]: every run of consecutive spells, counted back from the newest.

    A run that is still on may also have begun within a spell, as an onset must be placed well to be told.
    """
    spell = max(least_s, (edges[-1] - edges[0]) / most)
    back = ((edges[-1] - edges[1:]) // spell).astype(np.int64)
    first, last = np.triu_indices(back[0] + 1)
    recent = np.tri(min(len(back), SEARCH.onsets), len(back), dtype=bool)[:, ::-1]
    return np.unique(np.vstack(((first[:, None] <= back) & (back <= last[:, None]), recent)), axis=0).astype(
        float
    )


def with_silences(runs: Floats, observed: Floats, expected: Floats) -> Floats:
    """[runs, steps] and each whole stretch in which a detector counts none of many, by [steps, detectors].

    A single zero that a dead detector's run left out would have to be explained by the traffic.
    """
    changes = np.diff(observed.T == 0, prepend=False, append=False)
    detector, edge = np.nonzero(changes)
    first, end, so_far = edge[::2], edge[1::2], np.pad(np.cumsum(expected, axis=0), ((1, 0), (0, 0)))
    many = so_far[end, detector[::2]] - so_far[first, detector[::2]] >= SEARCH.least_vehicles
    step = np.arange(len(observed))
    return np.unique(np.vstack((runs, (first[many, None] <= step) & (step < end[many, None]))), axis=0)


def shortlist(score: Floats) -> list[tuple[int, int]]:
    """(profile, group) of the best few in [profiles, groups]."""
    highest, most = score.max(axis=0), min(SEARCH.shortlist[0], score.shape[1])
    near = np.flatnonzero(highest >= np.partition(highest, -most)[-most])
    best = near[np.argsort(-highest[near], kind="stable")[:most]].tolist()
    found = [
        (k, group)
        for group in best
        for k in np.argsort(-score[:, group], kind="stable")[: SEARCH.shortlist[1]].tolist()
    ]
    return [each for each in found if score[each] > 0]


@dataclass(frozen=True, eq=False)
class Faults:
    """Of some detectors, whose counts are the first rows of `precision`. Arrays are [steps, detectors]."""

    profiles: Floats  # [runs, steps]
    expected: Floats  # 0 where there is no count
    observed: Floats
    precision: Floats
    caution: float  # by which the log odds against a cause are multiplied
    closed: Flags  # [detectors] that a reported closure keeps traffic from
    was_dead: Flags  # [detectors] as the last stage found
    was_faulty: Flags  # in any way, at what is now the start of the horizon
    chronic: Flags  # for hours, if only on and off

    @cached_property
    def _information(self) -> Floats:
        """[runs, detectors]"""
        flow = self.expected.T
        own = own_blocks(self.precision, self.expected.shape) * flow[:, :, None] * flow[:, None]
        return np.maximum(((self.profiles @ own) * self.profiles).sum(axis=2).T, 1e-12)

    def _dispersion(self, score: Floats) -> Floats:
        """[runs]. If most detectors stand out, it is the model's errors that are too small."""
        reporting = self.expected.any(axis=0)
        if reporting.sum() < SEARCH.many_detectors:
            return np.ones(len(score))
        return np.maximum(np.quantile(score[:, reporting], 0.6, axis=1) / 0.84, 1.0)

    def _still_short(self) -> list[Cause]:
        """A chronic fault is over when the shortfall is below the least by a standard deviation."""
        run = int(self.profiles.sum(axis=1).argmax())
        information = self._information[run]
        highest = (information**-0.5 - SEARCH.least_short) * information / (information + 1)
        return [
            Cause("detector", detector, run, np.log(ODDS.still_short), highest=highest[detector])
            for detector in np.flatnonzero(self.chronic & ~self.closed & self.expected.any(axis=0)).tolist()
        ]

    def suspects(self, weights: Floats) -> list[Cause]:
        pull = self.profiles @ (self.expected * weights[: self.expected.size].reshape(self.expected.shape))
        score = np.abs(pull) / np.sqrt(self._information)
        dispersion = self._dispersion(score)
        vehicles, counted = self.profiles @ self.expected, self.profiles @ self.observed
        silent, from_start = counted == 0, self.profiles[:, self.profiles.any(axis=0).argmax()] > 0
        score, found = score * (1 + silent / 2) * (vehicles > 0), self._still_short()
        likely = shortlist(score / dispersion[:, None])
        # A gross fault makes all other detectors stand out in its very run, which would then be passed over.
        for run, detector in dict.fromkeys(
            [*likely, *((int(score[:, each].argmax()), each) for _, each in likely)]
        ):
            least = max(SEARCH.least_fault, SEARCH.least_vehicles / vehicles[run, detector])
            if silent[run, detector] and not self.closed[detector]:
                log_prior, highest = np.log(ODDS.dead), 0.0
            else:
                log_prior = np.log(ODDS.faulty) * self.caution
                highest = SEARCH.most_fault * counted[run, detector] / vehicles[run, detector]
            # Its own spread, which is 3 or so in the log odds, grows with the others'.
            log_prior = (log_prior - 3) * dispersion[run] ** 2 + 3
            if silent[run, detector] and self.was_dead[detector] and not self.closed[detector]:
                log_prior = np.log(ODDS.still_dead)
            elif from_start[run] and self.was_faulty[detector]:
                log_prior = max(log_prior, np.log(ODDS.still_faulty))
            found.append(Cause("detector", detector, run, log_prior, highest=highest, least=least))
        return found

    def direction(self, cause: Cause) -> Floats:
        moved = np.zeros(len(self.precision))
        on_grid = moved[: self.expected.size].reshape(self.expected.shape)
        on_grid[:, cause.group] = self.profiles[cause.profile] * self.expected[:, cause.group]
        return moved


def demand_profiles(horizon: Horizon, past: list[PastPeriod]) -> Floats:
    """[profiles, slots]: always, all today, and then surges, of which one that is still on will fade."""
    begun = int(np.searchsorted(horizon.slots, horizon.time))
    runs = runs_of_spells(horizon.slots[: begun + 1], 5)
    # Counts see a change one trip's time after it began, which is seldom a whole number of slots.
    recent = np.tri(min(begun, SEARCH.onsets // 3), begun)
    runs = np.vstack((runs, (recent - np.eye(*recent.shape) / 2)[1:, ::-1]))
    ahead = runs[:, -1:] * np.exp((horizon.time - horizon.slots[begun + 1 :]) / SEARCH.surge_fades_s)
    in_horizon = np.hstack((np.zeros((len(runs), len(past))), runs, ahead))
    slot = np.arange(in_horizon.shape[1])
    # A surge may have begun, or even ended, earlier today.
    today = [k for k, period in enumerate(past) if not period.days]
    from_start = np.vstack((in_horizon[runs[:, 0] > 0], np.zeros(len(slot))))
    earlier = [from_start + ((k <= slot) & (slot < len(past))) for k in today]
    lasting = slot >= 0, slot >= len(past) - len(today)
    return np.vstack((*lasting, in_horizon, *earlier, *(slot == k for k in today[:-1])))


@dataclass(frozen=True, eq=False)
class DemandChanges:
    """As some of the rows see them. A single pair is wrong always or all day, and has no surges."""

    profiles: Floats  # [profiles, slots]
    pairs: Pairs
    level: Floats  # [slots, pairs], which a size multiplies
    prior: Floats
    response: sparse.csc_array
    precision: Floats
    caution: float

    @cached_property
    def groupings(self) -> dict[str, Ints]:
        """The group of each pair."""
        pairs, each = self.pairs, np.arange(len(self.pairs))
        return {"total": 0 * each, "origin": pairs.origin, "destination": pairs.destination, "pair": each}

    @cached_property
    def _rough_information(self) -> dict[str, Floats]:
        """[profiles, groups], as if the rows were independent."""
        diagonal, found = self.precision.diagonal(), {}
        for grouping, group in self.groupings.items():
            if grouping == "pair":
                by_slot = self.level**2 * (squared(self.response).T @ diagonal).reshape(self.level.shape)
            else:
                moved = self._moved(groups(group))
                by_slot = np.square(moved, out=moved) @ diagonal
            found[grouping] = self._profiles(grouping)[:, : len(by_slot)] @ by_slot + 1e-9
        return found

    def _moved(self, pattern: sparse.csr_array) -> Floats:
        """[slots counted so far, factors, rows] the response to [pairs, factors] of relative changes."""
        slots = slots_felt(self.response, len(self.pairs))
        return factor_response(self.response, Error(self.level[:slots], {}, pattern))

    def _profiles(self, grouping: str) -> Floats:
        return self.profiles[:2] if grouping == "pair" else self.profiles

    def _sums(self, grouping: str, values: Floats) -> Floats:
        """[profiles, groups] of [slots, pairs]."""
        profiles, group = self._profiles(grouping), self.groupings[grouping]
        if grouping == "pair":
            return profiles @ values
        return profiles @ np.array([np.bincount(group, row) for row in values])

    @cached_property
    def _lowest(self) -> dict[str, Floats]:
        """[profiles, groups]. Trips cannot go far below none."""
        return {
            each: -1.2 * ratio(self._sums(each, self.prior), self._sums(each, self.level))
            for each in self.groupings
        }

    def suspects(self, weights: Floats) -> list[Cause]:
        gradient, found = self.level * (self.response.T @ weights).reshape(self.level.shape), []
        for grouping, group in self.groupings.items():
            best = shortlist(
                np.abs(self._sums(grouping, gradient)) / np.sqrt(self._rough_information[grouping])
            )
            among = np.count_nonzero(np.bincount(group))
            for profile, member in sorted({*best, *((ALWAYS, member) for _, member in best)}):
                odds = (ODDS.wrong_prior if profile == ALWAYS else ODDS.surge) / among
                lowest = float(self._lowest[grouping][profile, member])
                found.append(Cause(grouping, member, profile, np.log(odds) * self.caution, lowest))
                if grouping == "destination" and profile != ALWAYS:
                    log_prior, highest = (
                        np.log(ODDS.switch / among) * self.caution,
                        -SEARCH.most_switch * lowest,
                    )
                    found.append(Cause("switch", member, profile, log_prior, lowest, highest))
        return found

    def members(self, cause: Cause) -> Flags:
        return self.groupings["destination" if cause.grouping == "switch" else cause.grouping] == cause.group

    def pattern(self, cause: Cause) -> Floats:
        """[pairs] by what share each changes, for a size of 1. In a switch, no origin's total does."""
        members = self.members(cause)
        if cause.grouping != "switch":
            return 1.0 * members
        origin, (trips, sent) = self.pairs.origin, self._trips
        gained = np.bincount(origin[members], trips[members], len(sent))
        others = np.where(sent - gained > 1e-9 * sent, sent - gained, 0.0)
        pattern = -ratio(gained, others)[origin]
        pattern[members] = others[origin[members]] > 0
        return pattern

    @cached_property
    def _trips(self) -> tuple[Floats, Floats]:
        """[pairs] and [origins]"""
        trips = self.level.sum(axis=0)
        return trips, np.bincount(self.pairs.origin, trips).astype(float)

    def directions(self, causes: list[Cause]) -> Floats:
        """[causes, rows]"""
        if not causes:
            return np.zeros((0, len(self.precision)))
        distinct = {(cause.grouping, cause.group): cause for cause in causes}
        patterns = [self.pattern(cause) for cause in distinct.values()]
        pairs = [np.flatnonzero(each != 0) for each in patterns]
        shares = np.concatenate([each[some] for each, some in zip(patterns, pairs, strict=True)])
        columns = shares, np.concatenate(pairs), offsets_of(np.array([len(some) for some in pairs]))
        moved = self._moved(sparse.csc_array(columns, (len(self.pairs), len(pairs))).tocsr())
        profiles, place = self.profiles[:, : len(moved)], list(distinct).index
        return np.array(
            [profiles[each.profile] @ moved[:, place((each.grouping, each.group))] for each in causes]
        )

    def pair_directions(self, profile: int) -> sparse.csc_array:
        """[rows, pairs]"""
        trips = (self.profiles[profile][:, None] * self.level).ravel()
        return (
            self.response @ (groups(np.tile(self.groupings["pair"], len(self.level))) * trips[:, None])
        ).tocsc()

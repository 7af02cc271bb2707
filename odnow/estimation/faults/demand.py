"""Changes of demand as rare causes.

One multiplies the trips of a pair, of a zone or of all, and shows at every detector on their way: for a while
if it is a surge, and always if it is the prior that is wrong. In a switch, drivers go to one destination in
place of their others, or the reverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.errors.demand import groups
from odnow.estimation.faults.causes import ALWAYS, ODDS, SEARCH, Cause, runs_of_spells, shortlist
from odnow.estimation.horizon import Horizon
from odnow.estimation.memory.past import PastPeriod
from odnow.estimation.solver.covariance import factor_response, slots_felt
from odnow.estimation.solver.errors import Error
from odnow.model.arrays import Flags, Floats, Ints, offsets_of, ratio
from odnow.model.demand import Pairs
from odnow.traffic.matrices import squared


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
            pull = np.abs(self._sums(grouping, gradient))
            best = shortlist(pull / np.sqrt(self._rough_information[grouping]))
            # The rough score is too low for long changes, as the errors of their rows are not independent.
            best += [(int(pull[:, member].argmax()), member) for _, member in best]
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

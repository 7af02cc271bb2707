"""The rare causes of residuals that the ordinary errors cannot explain, and where to look for them."""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats, Ints

ALWAYS = 0  # the profile of a prior that is wrong

Name = tuple[str, int, int, bool]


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
    at_report: float = 30.0  # times that, where a closure is reported


@dataclass(frozen=True)
class Search:
    spell_s: int = 600  # the least time that a change of demand lasts; other causes half as long
    onsets: int = 15  # the newest steps, at any of which a cause may have begun
    surge_fades_s: int = 1800
    least_fault: float = 0.12  # of the count; a smaller error is the detector's bias
    most_fault: float = 0.8  # of the count. A fault multiplies the traffic by a few times at most
    least_short: float = 0.35  # of the count, that a chronic undercount must still miss
    most_switch: float = 3.0  # times a destination's own trips, that it can take from the others
    least_blockage: float = 0.1  # of the flow; a smaller loss is an ordinary error of capacity
    recovery: float = 1.0  # the rate at which its queue clears, over that at which it grew
    worth_placing: float = 2.0  # the rough score from which a blockage is scored exactly
    sites: int = 8  # of blockages, that are scored exactly
    least_vehicles: float = 12.0
    many_detectors: int = 15  # from which they can tell whether the ordinary errors are too small
    burst: float = 3.0  # times the expected count of a block, beyond which it may be a burst
    shortlist: tuple[int, int] = (6, 3)  # the groups that are scored exactly at a time, and the runs of each


ODDS, SEARCH = Odds(), Search()


@dataclass(frozen=True)
class Cause:
    """Of a size that multiplies the counts of detector `group`, or the trips of a group of pairs."""

    grouping: str  # "detector", "blockage", "total", "origin", "destination", "switch" or "pair"
    group: int
    profile: int  # its course in time: a run of `Faults`, or an index into its kind's `profiles`
    log_prior: float
    lowest: float = -np.inf
    highest: float = np.inf
    least: float = 0.0
    course: Floats | None = None  # [steps of its run] the vehicles of a burst

    @property
    def is_fault(self) -> bool:
        return self.grouping == "detector"

    @property
    def name(self) -> Name:
        return self.grouping, self.group, self.profile, self.course is None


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

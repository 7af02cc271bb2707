"""Tells faulty detectors from real surges, by asking which explains the residuals better.

A fault multiplies one detector's counts for a while. A surge multiplies one zone's trips, and shows
at every detector on their way. Each is scored by how many standard deviations it stands out, given
all other readings and every doubt in the model. The best is taken and the rest scored again. Nothing
is remembered, so a detector is back as soon as its readings agree.
"""

from dataclasses import dataclass

import numpy as np

from odnow.estimation.fitting.problem import Problem
from odnow.estimation.inputs.counts import Fault
from odnow.estimation.solver.least_squares import Posterior
from odnow.model.arrays import Floats, Ints
from odnow.model.results import Health

SPELL_S = 600  # the least time over which a detector is judged
FAULT_SCORE = 4.5
DEAD_SCORE = 3.0  # less is asked where the count is exactly nothing
SURGE_SCORE = 4.0
SURGE_SIZE = 1.0  # what a surge is expected to be, as a share of the usual trips
UNSTEADY = 0.2  # its variance from spell to spell, as a share of its square
LEAST_ERROR = 0.12  # share of the count; a smaller error is taken as the detector's bias
LEAST_VEHICLES = 12.0
SURGES_TRIED = 12
MOST_SURGES = 6
MANY_DETECTORS = 15


@dataclass(frozen=True)
class Surge:
    grouping: str  # "all", "origin" or "destination"
    group: int  # as in `Shared.by`
    ongoing: bool
    change: float  # as a share of the usual trips


def review(problem: Problem, posterior: Posterior) -> tuple[list[Fault], list[Surge]]:
    """Drop the readings of faulty detectors from the posterior, and widen its prior for surges."""
    faults: list[Fault] = []
    surges: list[Surge] = []
    if not posterior.used.any():
        return faults, surges
    suspects = _Suspects(problem)
    surge_score = np.inf
    for _ in range(MOST_SURGES + problem.shape[1] // 3):
        weights = posterior.weights
        fault_score, fault, rows = suspects.worst(posterior, weights)
        # Where one detector alone sees a zone, the two cannot be told apart. Then only silence is a fault.
        to_beat = fault_score * (1.25 if fault and fault.health == "dead" else 0.9)
        surge = None
        if surge_score >= to_beat and len(surges) < MOST_SURGES:  # else the last search stands
            surge_score, surge, profile = _likeliest_surge(problem, posterior, weights)
        if surge and surge_score > to_beat:
            # Its shape in time is only roughly that of the run of spells that found it.
            rough = UNSTEADY * profile.max() ** 2 * problem.setting.slot_line.fading(2 * SPELL_S)
            posterior.widen(surge.grouping, surge.group, np.outer(profile, profile) + rough)
            surges.append(surge)
            suspects.surging += problem.by_block(
                profile @ posterior.group_response[surge.grouping][surge.group]
            )
            surge_score = np.inf
        elif fault:
            posterior.drop(rows)
            faults.append(fault)
        else:
            break
    return faults, surges


def _assurance(problem: Problem) -> float:
    """Scores count for less in a jam, whose onset looks like a fault and whose release like a surge."""
    return problem.doubts.calm**0.25 * (1 - float(problem.doubts.overload.gridlock[-1, 0])) ** 2


def _runs(edges: Ints, most: int = 8) -> Floats:
    """[runs, steps]: every run of consecutive spells, counted back from the newest."""
    spell = max(SPELL_S, (edges[-1] - edges[0]) / most)
    back = ((edges[-1] - edges[1:]) // spell).astype(np.int64)
    first, last = np.triu_indices(back[0] + 1)
    return np.unique((first[:, None] <= back) & (back <= last[:, None]), axis=0).astype(float)


class _Suspects:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.past = len(problem.setting.periods)
        self.surging = np.zeros(problem.shape)  # the part of each count that surges are known to move
        self.runs = np.pad(_runs(problem.setting.horizon.blocks), ((0, 0), (self.past, 0)))

    def worst(self, posterior: Posterior, weights: Floats) -> tuple[float, Fault | None, Ints]:
        problem, runs = self.problem, self.runs
        used = posterior.used[: problem.grid].reshape(problem.shape)
        flow = problem.expected * used
        own = (
            np.einsum("adbd->dab", problem.on_grid(posterior.precision))
            * flow.T[:, :, None]
            * flow.T[:, None]
        )
        information = np.maximum(((runs @ own) * runs).sum(axis=2).T, 1e-12)
        pull = runs @ (flow * weights[: problem.grid].reshape(problem.shape))
        counted = runs @ (np.nan_to_num(problem.observed) * used)
        error = pull / information * (runs @ flow)
        implied, score = counted - error, np.abs(pull) / np.sqrt(information)
        # If most detectors stand out, it is the model's doubts that are too small.
        judged = np.where(used.any(axis=0), score, 0.0)
        typical = np.quantile(judged, 0.6, axis=1, keepdims=True) / 0.84
        score /= np.maximum(typical, 1.0) if used.any(axis=0).sum() >= MANY_DETECTORS else 1.0
        dead = (counted == 0) & (error < 0)
        score *= np.where(dead, 1.0, _assurance(problem))
        large = np.abs(error) > np.maximum(LEAST_ERROR * implied, LEAST_VEHICLES)
        large &= dead | (np.abs(error) > runs @ (self.surging * used))
        # A dead loop unbalances its neighbours too, so it goes first.
        score = np.where(
            large & (score > np.where(dead, DEAD_SCORE, FAULT_SCORE)), score * (1 + dead / 2), 0.0
        )
        run, detector = worst = np.unravel_index(score.argmax(), score.shape)
        blocks = np.flatnonzero(runs[run])
        if not score[worst]:
            return 0.0, None, blocks
        edges = problem.setting.horizon.blocks
        start, end = int(edges[blocks[0] - self.past]), int(edges[blocks[-1] - self.past + 1])
        seen, meant = counted[worst], max(implied[worst], 0)
        health: Health = (
            "dead" if dead[worst] else "doubled" if 1.7 * meant < seen < 2.4 * meant else "unbalanced"
        )
        reason = f"counted {seen:.0f} in {(end - start) / 60:.0f} min where the rest imply {meant:.0f}"
        fault = Fault(int(detector), health, start, end, reason)
        return float(score[worst]), fault, blocks * problem.shape[1] + detector


def _likeliest_surge(
    problem: Problem, posterior: Posterior, weights: Floats
) -> tuple[float, Surge | None, Floats]:
    setting = problem.setting
    horizon, past = setting.horizon, len(setting.periods)
    begun = np.searchsorted(horizon.slots, horizon.time)
    runs = _runs(horizon.slots[: begun + 1], 5)
    # A surge still on is expected to fade; one may have begun, or even ended, earlier today.
    ahead = runs[:, -1:] * np.exp((horizon.time - horizon.slots[begun + 1 :]) / 7200)
    profiles = np.hstack((np.zeros((len(runs), past)), runs, ahead))
    today = [k for k, period in enumerate(setting.periods) if not period.days]
    from_start = np.vstack((profiles[runs[:, 0] > 0], 0 * profiles[:1]))
    for k in today:
        profiles = np.vstack((profiles, from_start + np.isin(np.arange(profiles.shape[1]), range(k, past))))

    profiles = np.vstack((profiles, np.eye(profiles.shape[1])[today[:-1]]))

    # Scoring exactly takes a product with the precision, so it is kept for the likeliest few.
    candidates, diagonal = [], posterior.precision.diagonal()
    for grouping, response in posterior.group_response.items():
        pull = (response @ weights) @ profiles.T
        rough = np.abs(pull) / np.sqrt(
            np.einsum("gsr,gsr,r->gs", response, response, diagonal) @ profiles.T + 1e-9
        )
        groups = np.argsort(-rough.max(axis=1), kind="stable")[: SURGES_TRIED // 2]
        candidates += [
            (grouping, int(g), k) for g in groups for k in np.argsort(-rough[g], kind="stable")[:6]
        ]
    effects = np.array([profiles[k] @ posterior.group_response[grouping][g] for grouping, g, k in candidates])
    information = ((effects @ posterior.precision) * effects).sum(axis=1) + 1e-9
    pull = effects @ weights
    change = pull / (information + SURGE_SIZE**-2)
    score = np.where(change > -1.1, np.sqrt(change * pull), 0.0)  # trips cannot go below none
    score *= _assurance(problem)
    best = score.argmax()
    grouping, group, k = candidates[best]
    if score[best] < SURGE_SCORE:
        return 0.0, None, profiles[k]
    return (
        float(score[best]),
        Surge(grouping, group, bool(profiles[k, past + begun - 1]), float(change[best])),
        min(abs(change[best]), 3 * SURGE_SIZE) * profiles[k],
    )

"""Each detector predicted as if it had never been there, by the model and by its neighbours.

With weights w = P r, the residuals of a detector's rows given all other rows are P_dd^-1 w_d. What was
learned on earlier days has seen the detector too, so r is taken from the prior as the user gave it.
"""

import numpy as np

from odnow.estimation.fitting.solution import Solution
from odnow.estimation.inputs.memory import Record
from odnow.estimation.inputs.neighbours import by_neighbours, neighbours
from odnow.estimation.inputs.routing import usual_pattern
from odnow.estimation.solver.sizes import HALF_LIFE_S
from odnow.model.arrays import Floats, overlap, ratio

QUARTER_S = 900


def scored(record: Record, solution: Solution, final_until: int) -> Record:
    """Add the quarter hours that begin in the intervals now final."""
    inputs = solution.problem.inputs
    horizon, scenario = inputs.horizon, inputs.scenario
    length = min(QUARTER_S, horizon.time - horizon.start)
    edges = np.arange(horizon.start, min(final_until + length - 1, horizon.time) + 1, length)
    inside = overlap(edges, horizon.blocks)
    whole = inside @ solution.used > 0.99 * length
    count, by_model = (
        np.where(whole, inside / np.diff(horizon.blocks) @ np.nan_to_num(values), np.nan)
        for values in (inputs.counts.count, inputs.counts.count - _left_out(solution))
    )
    by_model = np.maximum(by_model, 0)
    by_rule = by_neighbours(neighbours(scenario)[scenario.detectors.link], count)
    by_rule = np.where(np.isnan(by_rule), by_model, by_rule)
    errors = np.array([(by_model - count)[whole], (by_rule - count)[whole]]) * QUARTER_S / length
    keep = 0.5 ** ((final_until - horizon.start) / HALF_LIFE_S)
    return Record(
        counts=keep * record.counts + whole.sum(),
        vehicles=keep * record.vehicles + count[whole].sum() * QUARTER_S / length,
        products=keep * record.products + errors @ errors.T,
    )


def _left_out(solution: Solution) -> Floats:
    """[blocks, detectors] what was counted beyond what the other detectors imply."""
    problem, posterior = solution.problem, solution.posterior
    residual, found = posterior.residual.copy(), np.zeros(problem.expected.size)
    residual[: len(found)] += _learned_counts(solution).ravel()
    for part in posterior.parts:
        grid = part.rows[part.rows < len(found)].reshape(problem.shape[0], -1)
        weights = (part.precision @ residual[part.rows])[: grid.size].reshape(grid.shape)
        own = np.einsum("adbd->dab", part.precision[: grid.size, : grid.size].reshape(2 * grid.shape))
        own = own + ~posterior.used[grid].T[:, :, None] * np.eye(len(grid))
        found[grid] = np.linalg.solve(own, weights.T[:, :, None])[:, :, 0].T
    return problem.in_horizon(found)


def _learned_counts(solution: Solution) -> Floats:
    """[steps, detectors] how far learning, or the bending of a seed, has moved the prior's counts."""
    problem, inputs = solution.problem, solution.problem.inputs
    historical, incidence, begun = inputs.historical, inputs.assignment.incidence, inputs.horizon.begun
    volume = historical.volume[begun].sum(axis=0)
    learned = inputs.assignment.proportions @ volume * (1 + historical.bias[begun].mean(axis=0))
    stated = (
        inputs.stated.volume[begun].sum(axis=0)
        if inputs.stated.stated[begun].all()
        else usual_pattern(inputs.scenario)
    )
    shares = inputs.choice.shares(inputs.link_time_s[:1])[0]
    unlearned = incidence.proportions(shares) @ stated
    unlearned *= ratio(learned.sum(), unlearned.sum())
    # Each step's share of all counts, times each detector's change.
    return np.outer(problem.expected.sum(axis=1), ratio(learned - unlearned, learned.sum()))

"""Each detector predicted as if it had never been there, by the model and by its neighbours.

With weights w = P r, the residuals of a detector's rows given all other rows are P_dd^-1 w_d. What was
learned on earlier days has seen the detector too, so r is taken from the prior as the user gave it.
"""

import numpy as np

from odnow.estimation.errors import demand
from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.solution import Solution
from odnow.estimation.memory.record import Record, at_knots
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.publishing.intervals import interval_90
from odnow.estimation.publishing.kriging import Kriging
from odnow.estimation.publishing.long_blocks import within_blocks
from odnow.estimation.routes.neighbours import by_neighbours, neighbours
from odnow.estimation.routes.route_set import usual_pattern
from odnow.estimation.solver.dense import own_blocks
from odnow.estimation.solver.sizes import HALF_LIFE_S
from odnow.model.arrays import Floats, overlap, ratio

QUARTER_S = 900
SEED_OPTIMISM = 2.0  # times the share of counts with another route: how far a seed's error is understated
# Errors at detectors have heavy tails, so their RMSE overstates the 90% point. On the cases, intervals of
# the full variance held 91 to 97% of the counts, except on `i210`.
TAIL_FACTOR = 0.75
POISSON_SHARE = 0.6  # of a Poisson count's variance, that is added however well the detectors agree
CONSERVED = 0.05  # the unexplained share of a count at which conservation makes half of its prediction


def link_variance(record: Record, count: Floats, share: Floats, typical: float, seconds: int) -> Floats:
    """Of counts in so many seconds, in which a `typical` detector has so many vehicles.

    Errors at detectors that are left out grow about as the root of the count, and with the `share` of its
    traffic that the others leave unexplained.
    """
    per_vehicle = record.holdout_error**2 * typical * max(QUARTER_S / seconds, 1)
    return (count + 1) * (POISSON_SHARE + TAIL_FACTOR * record.growth(share) * per_vehicle)


def scored(record: Record, fit: Fit, final_until: int) -> Record:
    """Add the quarter hours that begin in the intervals now final."""
    solution, inputs = fit.solution, fit.solution.problem.inputs
    horizon, scenario = inputs.horizon, inputs.scenario
    length = min(QUARTER_S, horizon.time - horizon.start)
    edges = np.arange(horizon.start, min(final_until + length - 1, horizon.time) + 1, length)
    inside = overlap(edges, horizon.blocks)
    whole = inside @ solution.used > 0.99 * length
    of_prior = _prior_counts(inputs)
    learned = _learned_counts(solution, of_prior)
    count, learned, residual_today, residual = (
        np.where(whole, inside / np.diff(horizon.blocks) @ np.nan_to_num(values), np.nan)
        for values in (inputs.counts.count, learned[solution.problem.past :], *_left_out(solution, learned))
    )
    working = np.all(whole, axis=0)
    others = Kriging.of(inputs, working)
    if np.diff(horizon.blocks).max() > length:  # longer totals are easier to predict
        detail, within = within_blocks(fit, edges)
        unforeseen = np.where(working, others.left_out(within), within)
        count, residual_today, residual = count + detail, residual_today + unforeseen, residual + unforeseen
    # The step is linear, and can go far beyond what a road passes.
    by_model = np.clip(
        count - residual, 0, np.maximum(inputs.points.total(inputs.links.capacity_vps) * length, count)
    )
    if not inputs.stated.stated[0]:
        # The seed and its routes were fitted to this very count, which a linear step undoes only in part.
        optimism = 1 + SEED_OPTIMISM * inputs.assignment.dispersed.avoidable.mean()
        by_model = np.maximum(count + optimism * (by_model - count), 0)
    by_rule = by_neighbours(neighbours(scenario)[scenario.detectors.link], count)
    by_rule = np.where(np.isnan(by_rule) | ~scenario.detectors.whole, by_model, by_rule)
    counted, foreseen = (np.nansum(each, axis=1, keepdims=True) - each for each in (count, whole * of_prior))
    by_prior = of_prior * ratio(counted, foreseen)

    share = others.unexplained_at_detectors()
    published = by_model + inputs.share_of_rule * (by_rule - by_model)
    if not inputs.stated.stated[0]:
        # A guessed matrix says less than the conservation of vehicles. Today's errors are too small for the
        # step above to learn again from the other detectors what earlier days have taught, but this one does.
        by_others = np.maximum(count - residual_today - others.left_out(np.nan_to_num(learned)), 0)
        published += working * CONSERVED / (CONSERVED + share) * (by_others - published)
    typical = float(ratio(count[whole].sum(), whole.sum()))
    lower, upper = interval_90(published, link_variance(record, published, share, typical, length))
    errors = np.array([(each - count)[whole] for each in (by_model, by_rule, by_prior, published)])
    errors, vehicles = errors * QUARTER_S / length, count[whole] * QUARTER_S / length
    knots = at_knots(np.broadcast_to(share, whole.shape)[whole])
    keep = 0.5 ** ((final_until - horizon.start) / HALF_LIFE_S)
    return Record(
        counts=keep * record.counts + whole.sum(),
        vehicles=keep * record.vehicles + vehicles.sum(),
        products=keep * record.products + errors[:2] @ errors[:2].T,
        prior_squares=keep * record.prior_squares + errors[2] @ errors[2],
        inside=keep * record.inside + ((lower <= count) & (count <= upper)).sum(),
        evidence=_evidence(solution),
        vehicles_at=keep * record.vehicles_at + vehicles @ knots,
        squares_at=keep * record.squares_at + errors[3] ** 2 @ knots,
    )


def _evidence(solution: Solution) -> float:
    """The share of the pairs' own lasting variance that readings remove, in the mean over all trips.

    It is the variance of the correction over the simulated days, as a share of that of the error.
    """
    problem = solution.problem
    own = [error for source, error in solution.demand_errors.items() if source.name == demand.pair.name]
    error = next((each for each in own if "lasting" in each.processes), None)
    if error is None:
        return 1.0
    gradient = solution.posterior.draws.gradient.reshape(*error.scale.shape, -1)
    pull = np.einsum("tp,tpd->pd", error.scale, gradient)
    left = 1 - np.minimum(error.processes["lasting"].variance * (pull**2).mean(axis=1), 1)
    if problem.inputs.patterned:
        left *= problem.inputs.patterned.untold
    return 1 - float(np.average(left, weights=problem.trips.sum(axis=0)))


def _left_out(solution: Solution, learned: Floats) -> tuple[Floats, Floats]:
    """[blocks, detectors] what was counted beyond what the other detectors imply.

    The second is had the `learned` counts not been learned.
    """
    problem, posterior = solution.problem, solution.posterior
    residuals, found = np.tile(posterior.residual[:, None], 2), np.zeros((learned.size, 2))
    residuals[: learned.size, 1] += learned.ravel()
    for part in posterior.parts:
        grid = part.rows[part.rows < len(found)].reshape(problem.shape[0], -1)
        weights = (part.precision @ residuals[part.rows])[: grid.size].reshape(*grid.shape, 2)
        own = own_blocks(part.precision, grid.shape)
        own = own + ~posterior.used[grid].T[:, :, None] * np.eye(len(grid))
        found[grid.T] = np.linalg.solve(own, weights.swapaxes(0, 1))
    return problem.in_horizon(found[:, 0]), problem.in_horizon(found[:, 1])


def _prior_counts(inputs: StageInputs) -> Floats:
    """[detectors] of the prior as the user gave it, or else of the seed's pattern, at any scale."""
    begun, stated = inputs.horizon.begun, inputs.stated
    volume = (
        stated.volume[begun].sum(axis=0) if stated.stated[begun].all() else usual_pattern(inputs.scenario)
    )
    return inputs.assignment.incidence.proportions(inputs.choice.shares(inputs.link_time_s[:1])[0]) @ volume


def _learned_counts(solution: Solution, of_prior: Floats) -> Floats:
    """[steps, detectors] how far learning, or the fitting of a seed, has moved the prior's counts."""
    problem, inputs = solution.problem, solution.problem.inputs
    historical, begun = inputs.historical, inputs.horizon.begun
    volume = historical.volume[begun].sum(axis=0)
    learned = inputs.assignment.proportions @ volume * (1 + historical.bias[begun].mean(axis=0))
    unlearned = of_prior * ratio(learned.sum(), of_prior.sum())
    # Each step's share of all counts, times each detector's change.
    return np.outer(problem.expected.sum(axis=1), ratio(learned - unlearned, learned.sum()))

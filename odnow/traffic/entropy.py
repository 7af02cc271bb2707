"""The most likely route flows of an equilibrium.

Link volumes leave open which pair takes which of two equally good roads, and the solver's answer is
an accident of its order of work. At maximum entropy all pairs that face the same choice split alike.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from odnow.model.arrays import Floats
from odnow.model.demand import Pairs
from odnow.model.network import Network
from odnow.traffic.equilibrium import Equilibrium
from odnow.traffic.routes import first_of_pair, incidence, merge, select
from odnow.traffic.shortest import shortest_routes

NUDGE = 0.02  # of link costs, to bring out the routes that are about as good
LEAST_SHARE = 1e-3
MOST_STEPS = 40


def most_likely(network: Network, pairs: Pairs, equilibrium: Equilibrium) -> Equilibrium:
    """The same link volumes, to within a vehicle or so, from evenly spread route flows."""
    routes, target = equilibrium.routes, equilibrium.volume
    cost, trips = equilibrium.time_s + network.links.toll_s, np.bincount(routes.pair, equilibrium.flow)
    nudge = np.random.default_rng(0).uniform(-NUDGE, NUDGE, len(cost))
    for sign in (1, -1):  # what favours one of two roads then favours the other
        routes, _ = merge(routes, shortest_routes(network, pairs, cost * (1 + sign * nudge)))

    has_choice = np.bincount(routes.pair)[routes.pair] > 1
    if not has_choice.any():
        return equilibrium
    target = target - (trips[routes.pair] * ~has_choice) @ incidence(routes, len(cost))
    choices = select(routes, np.flatnonzero(has_choice))
    uses, first = incidence(choices, len(cost)), first_of_pair(choices)
    group, choosing = np.cumsum(np.diff(choices.pair, prepend=-1) > 0) - 1, trips[choices.pair[first]]
    scale, share = 1 / np.sqrt(np.abs(target) + 1), np.ones(len(routes))

    def dual(scaled: Floats) -> tuple[float, Floats]:
        """Shares are a logit of one appeal per link; at the minimum they add up to the volumes."""
        utility = uses @ (scale * scaled)
        top = np.maximum.reduceat(utility, first)
        weight = np.exp(utility - top[group])
        total = np.add.reduceat(weight, first)
        share[has_choice] = split = weight / total[group]
        miss = uses.T @ (split * choosing[group]) - target
        return choosing @ (top + np.log(total)) - target @ (scale * scaled), scale * miss

    options = {"maxfun": MOST_STEPS, "gtol": 0.02}
    dual(minimize(dual, np.zeros(len(cost)), jac=True, method="L-BFGS-B", options=options).x)
    kept = np.flatnonzero(share >= LEAST_SHARE)
    routes, share = select(routes, kept), share[kept]
    share /= np.bincount(routes.pair, share)[routes.pair]
    return replace(equilibrium, routes=routes, share=share, flow=share * trips[routes.pair])

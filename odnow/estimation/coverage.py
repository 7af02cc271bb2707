"""Whether a scenario's detectors can support an estimate, and where more would help most."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from odnow.estimation.inputs.routing import crossings_of, first_routes, usual_pattern
from odnow.estimation.live.publish import SEEN
from odnow.estimation.solver.sizes import START
from odnow.model.arrays import Flags, Floats, Ints
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario

COUNT_ERROR = 0.05  # relative error of a count, route doubt included
TOLERATED = 0.1  # imbalance as a share of the flow


@dataclass(frozen=True, eq=False)
class Coverage:
    unseen: Flags  # [pairs] that no detector sees
    uncrossed: Flags  # [detectors] that no route crosses
    suggestions: tuple[tuple[int, float], ...]  # a link, and the share of the remaining variance it removes


@dataclass(frozen=True, eq=False)
class Imbalance:
    """Detectors that enclose a stretch of road without a zone, and whose counts differ."""

    upstream: Ints
    downstream: Ints
    entering: float
    leaving: float


def coverage(scenario: Scenario, suggest: int = 3) -> Coverage:
    """Judged on steady flow over the routes of empty roads."""
    crossings = crossings_of(scenario, first_routes(scenario))
    shares = crossings.choice.shares(scenario.network.links.free_time_s[None])[0]
    uses = (crossings.by_pair(shares) @ crossings.choice.uses).tocsc()
    return Coverage(
        crossings.seen(shares).sum(axis=0) < SEEN,
        np.diff(crossings.crosses.indptr) == 0,
        _best_links(uses, usual_pattern(scenario), np.unique(scenario.detectors.link), suggest),
    )


def _best_links(
    uses: sparse.csc_array, volume: Floats, watched: Ints, count: int
) -> tuple[tuple[int, float], ...]:
    """Greedily, the links whose counts would most cut the summed variance of the pairs' volumes."""
    variance = (START["pair.lasting"] * volume / volume.max()) ** 2
    noise = (COUNT_ERROR * (volume / volume.max()) @ uses) ** 2 + 1e-12
    with_pairs = (uses.T * variance).tocsr()  # covariance of each link's count with each pair
    among, energy = (with_pairs @ uses).toarray(), (with_pairs @ with_pairs.T).toarray()
    chosen, found = watched.tolist(), []
    for _ in range(count):
        inverse = np.linalg.inv(among[np.ix_(chosen, chosen)] + np.diag(noise[chosen]))
        implied = inverse @ among[chosen]
        known = energy[np.ix_(chosen, chosen)]
        news = energy.diagonal() + (implied * (known @ implied - 2 * energy[chosen])).sum(axis=0)
        gain = news / (among.diagonal() - (implied * among[chosen]).sum(axis=0) + noise)
        gain[chosen] = 0.0
        share = gain.max() / (variance.sum() - (inverse * known).sum())
        if share < 1e-3:
            break
        chosen.append(int(gain.argmax()))
        found.append((chosen[-1], float(share)))
    return tuple(found)


def imbalances(scenario: Scenario, observations: Observations) -> tuple[Imbalance, ...]:
    """Cut the network at its detectors. What enters a piece that has no zone must leave it."""
    links, nodes, detectors = scenario.network.links, scenario.network.nodes, scenario.detectors
    reporting = np.flatnonzero((observations.count >= 0).any(axis=1))
    link, first = np.unique(detectors.link[reporting], return_index=True)
    detector, unwatched = reporting[first], np.setdiff1d(np.arange(len(links.ids)), link)
    joined = (np.ones(len(unwatched)), (links.tail[unwatched], links.head[unwatched]))
    _, piece = connected_components(sparse.coo_array(joined, (len(nodes.ids),) * 2), directed=False)
    into, out_of = piece[links.head[link]], piece[links.tail[link]]
    found = []
    for closed in np.setdiff1d(np.intersect1d(into, out_of), piece[nodes.zone >= 0]):
        ends = [detector[(a == closed) & (b != closed)] for a, b in ((into, out_of), (out_of, into))]
        together = (observations.count[np.concatenate(ends)] >= 0).all(axis=0)
        entering, leaving = (float(observations.count[end][:, together].sum()) for end in ends)
        # Vehicles may be inside the piece when the readings start or end.
        inside_s = links.free_time_s[(piece[links.head] == closed) | (piece[links.tail] == closed)].sum()
        flow = max(entering, leaving)
        stored = flow * min(inside_s / max(together.sum() * observations.step_s, 1), 1.0) / 2
        if abs(entering - leaving) > TOLERATED * flow + 3 * np.sqrt(flow) + stored:
            found.append(Imbalance(ends[0], ends[1], entering, leaving))
    return tuple(found)

"""Dynamic user equilibrium, system optimum, and a mix of the two (Tavana 6.5.2, Lu 3).

Each round loads the route flows, searches for better routes at the times that drivers really meet,
and moves a share of each dearer route's trips to the best. Selfish drivers count their own time and
tolls; guided ones their own time and the delay that they cause to others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Pairs, Routes
from odnow.model.network import Network
from odnow.traffic.chains import trip_times
from odnow.traffic.loading import Loading, load
from odnow.traffic.marginals import Marginals, marginals
from odnow.traffic.routes import first_of_pair, merge, select
from odnow.traffic.snapshot import Packets, Snapshot
from odnow.traffic.supply import Supply
from odnow.traffic.timed import timed_routes

KNOTS = 300  # a whole day's queues are followed in steps of five minutes
THROUGHOUT = (1 / 6, 1 / 2, 5 / 6)  # moments of a slot, over which the cost of a route is averaged
# If only a slot's mean cost is balanced, an overfull slot can be paid for by an empty one, for ever.
LATE = (1 / 2, 3 / 4, 1.0)
WORTH_ADDING = 0.005  # of the cost of the best known route
MOST_ADDED = 5000  # routes in one round
MOST_MOVED = 0.5  # of a route's trips in one round


@dataclass(frozen=True, eq=False)
class Trips:
    """What is to be assigned, on what."""

    network: Network
    pairs: Pairs
    edges: Ints  # of the slots
    supply: Supply
    packet_size: float = 1.0
    start: Snapshot | None = None

    def load(self, routes: Routes, flow: Floats) -> Loading:
        return load(
            self.network, routes, self.edges, flow, self.supply, self.start, packet_size=self.packet_size
        )

    @property
    def carried(self) -> Packets:
        return self.start.packets if self.start else Packets()

    def extended(self, routes: Routes, more: Routes) -> tuple["Trips", Routes, Ints]:
        """Add routes, and renumber those of the snapshot. Also gives the new index of each old route."""
        merged, index = merge(routes, more)
        start = self.start and replace(
            self.start, packets=replace(self.carried, route=index[self.carried.route])
        )
        return replace(self, start=start), merged, index[: len(routes)]

    def route_cost(
        self, loading: Loading, routes: Routes, cost: Floats, at: tuple[float, ...] = LATE
    ) -> Floats:
        """[slots, routes] a [queues, edges] table added up along the way, as a mean over moments."""
        edges = self.edges - self.supply.start
        moments = edges[:-1] + np.outer(at, np.diff(edges))
        costs = trip_times(routes, loading.time_s.T, self.supply.step_s, moments.ravel(), cost)
        return costs.reshape(*moments.shape, -1).mean(axis=0)

    def marginals(
        self, loading: Loading, routes: Routes, flow: Floats, spread: float = 0.0
    ) -> Marginals | None:
        """With a cell for each route and slot."""
        cells = np.arange(len(routes)), np.ones_like(flow)
        return marginals(
            loading, routes, self.edges, flow, self.carried, *cells, spread=spread, most_knots=KNOTS
        )

    def tolled(self, loading: Loading) -> Floats:
        """[queues, edges] what each queue costs a selfish driver."""
        toll = self.network.links.toll_s
        return loading.time_s.T + np.pad(toll, (0, len(toll)))[:, None]


@dataclass(frozen=True, eq=False)
class DynamicEquilibrium:
    trips: Trips  # with its snapshot on `routes`
    routes: Routes
    flow: Floats  # [slots, routes]
    loading: Loading
    gap: float  # what drivers would save on their best routes, as a share of what those cost
    total_time_s: float  # of all trips
    iterations: int
    converged: bool


def equilibrate_dynamically(
    trips: Trips,
    routes: Routes,
    flow: Floats,
    *,
    guided: float = 0.0,
    gap: float = 0.01,
    max_iterations: int = 40,
    progress: Callable[[int, float], None] | None = None,
) -> DynamicEquilibrium:
    """Reroute [slots, routes] of trips, of which the share `guided` follows the system optimum.

    Gives the round with the least gap or, if all are guided, the least total time. The delay to others
    jumps as a queue forms, so with guided drivers the gap seldom gets small. `progress` is told each
    round and its gap.
    """
    first = first_of_pair(routes)
    volume = np.add.reduceat(flow, first, axis=1)
    classes = [(selfish, part) for selfish, part in ((True, 1 - guided), (False, guided)) if part > 0]
    flows = np.array([part * flow for _, part in classes])
    boldness, before = np.ones((len(classes), *volume.shape)), np.full((len(classes), *volume.shape), -1)
    best = None
    for iteration in range(1, max_iterations + 1):
        loading = trips.load(routes, flows.sum(axis=0))
        unsaved = 0.0
        for selfish, part in classes:
            table = trips.tolled(loading) if selfish else _until_clear(loading)
            more, missed = _better_routes(trips, loading, routes, table, part * volume)
            trips, routes, index = trips.extended(routes, more)
            flows, old = np.zeros((*flows.shape[:2], len(routes))), flows
            flows[..., index], before = old, np.where(before < 0, -1, index[before])
            unsaved += missed * selfish
        flow, first = flows.sum(axis=0), first_of_pair(routes)
        time = trips.route_cost(loading, routes, loading.time_s.T, THROUGHOUT)
        cost = np.array(
            [
                trips.route_cost(loading, routes, trips.tolled(loading))
                if selfish
                else time + _delay_to_others(trips, loading, routes, flow)
                for selfish, _ in classes
            ]
        )
        least = np.minimum.reduceat(cost, first, axis=2)[..., routes.pair]
        excess = float(ratio((flows * (cost - least)).sum() + unsaved, (flows * least).sum() - unsaved))
        total = float((flow * time).sum())
        now = DynamicEquilibrium(trips, routes, flow, loading, excess, total, iteration, excess <= gap)
        if best is None or (total < best.total_time_s if guided == 1 else excess < best.gap):
            best = now
        if progress:
            progress(iteration, excess)
        if now.converged:
            break
        cheapest = np.minimum.reduceat(
            np.where(cost == least, np.arange(len(routes)), len(routes)), first, axis=2
        )
        # Bolder while the same route stays best, and more careful each time that it changes.
        boldness *= np.where(before < 0, 1.0, np.where(cheapest == before, 1.15, 0.6))
        before = cheapest
        moved = flows * np.minimum(boldness[..., routes.pair] * ratio(cost - least, cost), MOST_MOVED)
        flows -= moved
        gained = np.take_along_axis(flows, cheapest, 2) + np.add.reduceat(moved, first, axis=2)
        np.put_along_axis(flows, cheapest, gained, 2)
    assert best is not None
    return replace(best, iterations=iteration)


def _better_routes(
    trips: Trips, loading: Loading, routes: Routes, table: Floats, volume: Floats
) -> tuple[Routes, float]:
    """Column generation: the new route that saves each pair most, and what the others found would save."""
    known = np.minimum.reduceat(trips.route_cost(loading, routes, table), first_of_pair(routes), axis=1)
    time, edges = loading.time_s.T.copy(), trips.edges - trips.supply.start
    starts, saving = edges[:-1] + np.mean(LATE) * np.diff(edges), np.zeros_like(volume)

    def search(pair: Ints, start_s: Floats) -> Routes:
        wanted = Pairs(trips.pairs.origin[pair], trips.pairs.destination[pair])
        found = timed_routes(trips.network, wanted, time, table, trips.supply.step_s, start_s)
        return Routes(pair, found.offsets, found.links)

    for slot in np.flatnonzero(volume.any(axis=1)):
        pair = np.flatnonzero(volume[slot])
        one_slot = replace(trips, edges=trips.edges[slot : slot + 2])
        found = one_slot.route_cost(loading, search(pair, np.full(len(pair), starts[slot])), table)[0]
        saving[slot, pair] = np.maximum(known[slot, pair] - found, 0)
    worth = volume * saving * (saving > WORTH_ADDING * known)
    pair = np.argsort(-worth.max(axis=0))[: min(np.count_nonzero(worth.any(axis=0)), MOST_ADDED)]
    if not len(pair):
        return select(routes, pair), float((volume * saving).sum())
    more = search(pair, starts[worth[:, pair].argmax(axis=0)])
    saving[:, pair] -= np.clip(known[:, pair] - trips.route_cost(loading, more, table), 0, saving[:, pair])
    return more, float((volume * saving).sum())


def _delay_to_others(trips: Trips, loading: Loading, routes: Routes, flow: Floats) -> Floats:
    queues = trips.marginals(loading, routes, flow)
    if queues is None:
        return np.zeros_like(flow)
    return np.maximum(queues.delay_to_others(), 0).reshape(flow.T.shape).T


def _until_clear(loading: Loading) -> Floats:
    """[queues, edges] a link's own marginal cost: the time until the queue that one joins has gone (Lu 4.1).

    It overstates queues in series, so it only steers the search for routes.
    """
    edge = np.arange(len(loading.left))[:, None]
    clear = np.where(loading.arrived - loading.left > loading.burst, len(edge), edge)
    lasts = (np.minimum.accumulate(clear[::-1], axis=0)[::-1] - edge) * float(loading.supply.step_s)
    return np.maximum(loading.time_s, loading.run_time_s + loading.later(lasts, loading.run_time_s)).T

"""How a cell delays and displaces other flows: the non-separable response (Frederix 2.2, Lu 4).

The proportional response lets an added vehicle through as if it cost nobody anything. In truth a
busy queue passes no more than before, so someone else is held back, and is missed further on.
Write h for the vehicles so held in each queue at each knot, and x for the change in the cells.
Counts on the turns out of the queues change by V x + H h, where V is their proportional response
and H follows the held vehicles along their routes. Newell's model gives one linear rule for each h:

- a bottleneck passes what it passed before;
- a full link admits what left it a backward wave earlier;
- queues that wait for the same link share any change by their lanes.

These rules, R (V x + H h) = 0, are one sparse system, whose size does not depend on the number of
cells. Unlike Lu's marginals, they carry a change upstream through spillback and across merges.
Route shares are held fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.traffic.busy import Busy, binding_turns, busy_periods, in_queue, read_curves
from odnow.traffic.chains import passing_times, steps_in_blocks
from odnow.traffic.loading import Loading
from odnow.traffic.onward import Onward, follow
from odnow.traffic.response import Points, Tracer, response, tracer
from odnow.traffic.snapshot import Packets

LEAK = 1e-4  # of a hold per knot; keeps the rules solvable where queues block each other in a ring
MOST_STRETCH = 5.0  # how much the queues further on may magnify a delay


@dataclass(frozen=True, eq=False)
class Marginals:
    """The linearised queues of one loading. Gauges are the turns, then the entries that block them."""

    loading: Loading
    onward: Onward
    spread: float
    arriving: sparse.csc_array  # V: [knot intervals * gauges, cells]
    displaced: sparse.csc_array  # H: [knot intervals * gauges, holds]
    rules: sparse.csr_array  # R: [holds, knot intervals * gauges]
    factors: Any  # LU of -R H
    gone: sparse.csr_array  # [knots * queues, knot intervals * gauges] adds up all who left a queue

    def counts(self, points: Points, blocks: Ints, direct: sparse.csc_array) -> "Jacobian":
        """The derivatives of counts. `direct` is their proportional response; the rows are the same."""
        loading, busy, supply = self.loading, self.onward.busy, self.loading.supply
        if blocks[0] > supply.start:
            raise ValueError("the blocks must begin with the loading")
        # Inside a queue, a count follows the link's exit and not the demand.
        queued, wave_left = in_queue(loading, points, blocks - supply.start)
        place = busy.place(loading)[points.link]
        queued &= (place >= 0) & points.whole

        size, edges = len(place), len(blocks)
        change = sparse.kron(np.diff(np.eye(edges), axis=0), sparse.eye_array(size), "csr")
        so_far = sparse.kron(np.tri(edges, edges - 1, -1), sparse.eye_array(size), "csr")
        kept = change @ sparse.diags_array(1.0 - queued.ravel()) @ so_far
        exits = _at_times(busy, np.tile(place, edges), wave_left.ravel(), queued.ravel(), len(busy.queues))
        gauged = change @ exits @ self.gone
        held = self.onward.held_back(tracer(loading, self.onward.tails, points, blocks, self.spread))
        return Jacobian(self, kept, direct, gauged, kept @ held + gauged @ self.displaced)

    def times(self, chains: Sequence[Ints], blocks: Ints, *, by_exit: bool = False) -> "Jacobian":
        """The derivatives of `chain_times`, in seconds a vehicle. Row `block * chains + chain`."""
        loading, busy = self.loading, self.onward.busy
        place, rows = busy.place(loading), (len(blocks) - 1) * len(chains)
        delay = sparse.csr_array((rows, busy.at.size))
        for index, chain in enumerate(chains):
            if (place[chain] >= 0).any():
                row = np.arange(index, rows, len(chains))
                spaced = sparse.csr_array((np.ones(len(row)), (row, row // len(chains))), (rows, len(row)))
                delay += spaced @ self._chain_delay(chain, blocks - loading.supply.start, by_exit)
        # Each vehicle held costs those behind it one headway (Lu 4.1).
        knot, queue = busy.holds
        gone = read_curves(loading, loading.left, busy.queues, busy.knots_s[:, None])
        capacity = np.tile(loading.network.links.capacity_vps, 2)[busy.queues]
        flow = np.maximum(np.diff(gone, axis=0) / busy.knot_s, 0.05 * capacity + 1e-9)[knot - 1, queue]
        return self._of_holds(delay[:, np.flatnonzero(busy.at)] @ sparse.diags_array(1 / flow))

    def delay_to_others(self) -> Floats:
        """[cells] the seconds that one more trip adds to all other trips together (Lu 4.1)."""
        late = self.onward.late_arrival_s(self.loading.supply.step_s)
        return self._of_holds(sparse.csr_array(late[None])).transposed(np.ones(1))

    def _of_holds(self, through: sparse.csr_array) -> "Jacobian":
        rows, (gauges, cells) = through.shape[0], self.arriving.shape
        nothing = (sparse.csr_array(shape) for shape in ((rows, 0), (0, cells), (rows, gauges)))
        kept, direct, gauged = nothing
        return Jacobian(self, kept, direct, gauged, through)

    def _chain_delay(self, chain: Ints, blocks_s: Ints, by_exit: bool) -> sparse.csr_array:
        """[blocks, knots * queues]: the change in a chain's time for each second of delay at an exit."""
        loading, busy = self.loading, self.onward.busy
        times, place = passing_times(loading, chain), busy.place(loading)[chain]
        gaps, clock = np.diff(times), times[-1 if by_exit else 0]
        share = steps_in_blocks(clock, blocks_s)
        weight = ratio(share * gaps[0], (share @ np.diff(clock))[:, None])
        delay = sparse.csr_array((gaps.shape[1], busy.at.size))
        for step in np.flatnonzero(place >= 0):
            leaves = (times[step + 1, :-1] + times[step + 1, 1:]) / 2
            stretch = np.clip(ratio(gaps[-1], gaps[step + 1], 1.0), 0, MOST_STRETCH)
            reads = _at_times(busy, place[step], leaves, 1.0, len(busy.queues))
            # The last to leave a queue are delayed in full, though the next knot has no hold.
            run_s = read_curves(loading, loading.run_time_s, chain[step], times[step])
            waits = times[step + 1] - times[step] - run_s > 0.5
            whole = ratio((1.0 * waits[:-1] + waits[1:]) / 2, reads @ busy.at.ravel().astype(float))
            delay += sparse.diags_array(stretch * whole) @ reads
        return sparse.csr_array(weight) @ delay


@dataclass(frozen=True, eq=False)
class Jacobian:
    """[rows, cells] of derivatives, in factors: a product costs little more than one with `direct`."""

    marginals: Marginals
    kept: sparse.csr_array  # what remains of the proportional response
    direct: sparse.csc_array
    gauged: sparse.csr_array  # [rows, knot intervals * gauges]
    through: sparse.csr_array  # [rows, holds]

    @property
    def shape(self) -> tuple[int, int]:
        return self.through.shape[0], self.direct.shape[1]

    def __matmul__(self, cells: Floats) -> Floats:
        """The product with [cells] or [cells, columns]."""
        arriving = self.marginals.arriving @ cells
        holds = self.marginals.factors.solve(self.marginals.rules @ arriving)
        return self.kept @ (self.direct @ cells) + self.gauged @ arriving + self.through @ holds

    def transposed(self, rows: Floats) -> Floats:
        """The transpose's product with [rows] or [rows, columns]."""
        holds = self.marginals.factors.solve(self.through.T @ rows, "T")
        gauges = self.gauged.T @ rows + self.marginals.rules.T @ holds
        return self.direct.T @ (self.kept.T @ rows) + self.marginals.arriving.T @ gauges

    def matrix(self, least: float = 0.01) -> sparse.csc_array:
        """Multiplied out, without entries under `least`.

        Every cell that feeds a queue moves every count behind it, so on a large network this has many
        times the entries of the factors.
        """
        moved = np.flatnonzero(np.diff(sparse.csr_array(self.through).indptr))
        holds = self.marginals.factors.solve(self.through[moved].T.toarray(), "T")
        spaced = sparse.eye_array(self.shape[0], format="csc")[:, moved]
        gauges = spaced @ _pruned((self.marginals.rules.T @ holds).T, least / 10) + self.gauged
        return _pruned(self.kept @ self.direct + gauges @ self.marginals.arriving, least)


def marginals(
    loading: Loading,
    routes: Routes,
    edges: Ints,
    volume: Floats,
    carried: Packets,
    group: Ints,
    shares: Floats,
    *,
    spread: float = 0.0,
    most_queues: int = 100,
    most_knots: int = 60,
) -> Marginals | None:
    """Linearise a loading, or give None if nothing queues, when the proportional response is the true one.

    `routes`, `edges`, `volume` and the first snapshot's packets are what was loaded. `group`, `shares`
    and `spread` define the cells as for `response`.
    """
    busy = busy_periods(loading, most_queues, most_knots)
    if busy is None:
        return None
    onward = follow(loading, busy, routes, edges, volume, carried)
    turn, full = binding_turns(loading, busy, onward.turn_queue, onward.turn_onto, onward.turn_share)
    gates = np.unique(onward.turn_onto[turn[turn >= 0]])
    gauges = _gauges(loading, onward, gates, spread)
    counted = np.diff(gauges.point_offsets)[onward.routes.links]
    seen = np.add.reduceat(counted, onward.routes.offsets[:-1]) > 0
    arriving = response(gauges, group, edges - loading.supply.start, shares * seen)

    size, knots = len(gauges.points), len(busy.at)
    members = np.pad(onward.turn_queue, (0, len(gates)), constant_values=-1)
    of_queue = sparse.csr_array((members == np.arange(len(busy.queues))[:, None]).astype(float))
    so_far = np.tri(knots, knots - 1, -1)
    series = sparse.kron(so_far, sparse.vstack((of_queue, sparse.eye_array(size))), "csr")
    rules = _pruned(_rules(loading, onward, gates, turn, full) @ series, 1e-9).tocsr()
    displaced = onward.held_back(gauges)
    system = LEAK * sparse.eye_array(len(turn)) - _pruned(rules @ displaced, 1e-9)
    # In order of time the system is near triangular, and stays so if the pivots keep to the diagonal.
    factors = splu(sparse.csc_array(system), permc_spec="NATURAL", diag_pivot_thresh=0.01)
    gone = sparse.kron(so_far, of_queue, "csr")
    return Marginals(loading, onward, spread, arriving, displaced, rules, factors, gone)


def _gauges(loading: Loading, onward: Onward, gates: Ints, spread: float) -> Tracer:
    """Counts between knots on every turn, then at the entries of `gates`."""
    count, turns = len(loading.network.links.ids), len(onward.turn_queue)
    blocks = loading.supply.start + onward.busy.knots_s
    plain = tracer(loading, onward.routes, Points(gates, np.zeros(len(gates))), blocks, spread)
    return onward.tracer(plain, onward.routes)._replace(
        point_offsets=np.concatenate((plain.point_offsets[:count], len(gates) + np.arange(turns + 1))),
        points=np.concatenate((turns + plain.points, np.arange(turns))),
        onto=np.full(turns + len(gates), -1),
        adds_to=np.arange(turns + len(gates)),
        counts=turns + len(gates),
        reach=np.zeros((turns + len(gates), onward.time.shape[1])),
    )


def _rules(loading: Loading, onward: Onward, gates: Ints, turn: Ints, full: Flags) -> sparse.csr_array:
    """One row for each hold, on cumulative counts at the knots: of each queue, then of each gauge."""
    busy, links = onward.busy, loading.network.links
    knot, queue = busy.holds
    queues, turns = len(busy.queues), len(onward.turn_queue)
    width, now, blocked = queues + turns + len(gates), knot * busy.knot_s, turn >= 0

    def count(series: Ints, ago_s: Any, weight: Any) -> sparse.csr_array:
        return _at_times(busy, series, now - ago_s, weight, width)

    own = np.where(blocked, queues + turn, queue)
    passed = count(own, 0, 1.0) - count(own, busy.knot_s, 1.0)
    gate = onward.turn_onto[turn]
    entry = queues + turns + np.searchsorted(gates, gate)
    wave_s = loading.supply.wave_s[gate]
    admitted = count(entry, busy.knot_s, blocked & ~full) + count(busy.place(loading)[gate], wave_s, full)
    excess = count(entry, 0, blocked) - admitted

    _, merge = np.unique(knot * len(links.ids) + gate % len(links.ids), return_inverse=True)
    waits = sparse.csr_array((blocked.astype(float), (merge, np.arange(len(merge)))))
    lanes = blocked * np.maximum(links.lanes[busy.queues[queue] % len(links.ids)], 0.5)
    share = sparse.diags_array(ratio(lanes, (waits @ lanes)[merge]))
    return passed + share @ (excess - waits.T @ (waits @ passed))


def _at_times(busy: Busy, series: Any, time_s: Any, weight: Any, width: int) -> sparse.csr_array:
    """Rows that each read one of `width` series between knots; column `knot * width + series`."""
    place = np.clip(time_s / busy.knot_s, 0, len(busy.at) - 1)
    series, weight = np.broadcast_to(series, place.shape), np.broadcast_to(weight, place.shape)
    row = np.flatnonzero(weight)
    before = np.minimum(place[row].astype(np.int64), len(busy.at) - 2)
    late, column = place[row] - before, before * width + series[row]
    values = np.concatenate((1 - late, late)) * np.tile(weight[row], 2)
    where = np.tile(row, 2), np.concatenate((column, column + width))
    return sparse.csr_array((values, where), (len(place), len(busy.at) * width))


def _pruned(matrix: Any, least: float) -> sparse.csc_array:
    if isinstance(matrix, np.ndarray):
        return sparse.csc_array(np.where(np.abs(matrix) < least, 0.0, matrix))
    matrix.data[np.abs(matrix.data) < least] = 0.0
    matrix.eliminate_zeros()
    return sparse.csc_array(matrix)

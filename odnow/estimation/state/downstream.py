"""Which detectors miss the vehicles that a stretch holds back, and how soon.

If a stretch u holds h(t) more vehicles, the cumulative count of a detector d is short by

    share(d, u) h(t - lag(d, u))

where the share is of u's vehicles that go on to d, and the lag the time that they take to get there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.routes.assignment import NEGLIGIBLE, TRACE, Assignment
from odnow.estimation.state.stretches import Stretches
from odnow.model.arrays import Floats, Ints, ratio
from odnow.traffic.compiled import kernel


@dataclass(frozen=True, eq=False)
class Downstream:
    """Each array has an entry for each detector and each stretch that its vehicles have come along."""

    detector: Ints
    stretch: Ints
    vehicles: Floats  # that pass both, in a departure interval
    lag_s: Floats
    volume: Floats  # [stretches] in a departure interval
    detectors: int

    @classmethod
    def of(cls, assignment: Assignment, stretches: Stretches, link_time_s: Floats) -> "Downstream":
        routes, weights, count = assignment.incidence.choice.routes, assignment.composition, stretches.links
        sizes, queue, share, lag_s = _back_along(
            (weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data),
            (routes.offsets.astype(np.int64, copy=False), routes.links.astype(np.int32, copy=False)),
            assignment.incidence.link.astype(np.int64),
            link_time_s,
        )
        position = assignment.incidence.points.position
        detector, link = np.repeat(np.arange(len(sizes)), sizes), assignment.incidence.link
        lag_s += (position * link_time_s[link])[detector] * (queue != link[detector])
        # From queues to their stretches. Of a detector's own link, only those before it count.
        members = sparse.csr_array((np.ones(len(stretches)), (stretches.queue, np.arange(len(stretches)))))[
            queue
        ].tocoo()
        entry, stretch = members.coords
        cut = stretches.cuts[stretches.cut_of_detector][detector[entry]]
        kept = (queue[entry] != link[detector[entry]]) | (2 * count <= stretch) & (stretch <= cut)
        entry, stretch = entry[kept], stretch[kept]
        setting_off = np.bincount(routes.links[routes.offsets[:-1]], assignment.route_volume, count)
        return cls(
            detector[entry],
            stretch,
            (share * assignment.count[detector])[entry],
            lag_s[entry],
            np.append(assignment.link_volume, setting_off).astype(float)[stretches.queue],
            len(sizes),
        )

    @property
    def share(self) -> Floats:
        return np.minimum(ratio(self.vehicles, self.volume[self.stretch]), 1)

    @cached_property
    def next_detector(self) -> Ints:
        """[stretches] the first that most of its vehicles pass; if none, a number of its own."""
        found = self.detectors + np.arange(len(self.volume))
        entry = np.flatnonzero(self.share > 0.5)
        entry = entry[np.argsort(-self.lag_s[entry], kind="stable")]
        found[self.stretch[entry]] = self.detector[entry]
        return found

    def response(self, chosen: Ints, blocks: Ints) -> sparse.csc_array:
        """[blocks * detectors, edges of the blocks * chosen stretches]: counts by the vehicles held."""
        place = np.full(len(self.volume), -1)
        place[chosen] = np.arange(len(chosen))
        entry = np.flatnonzero(place[self.stretch] >= 0)
        edge = np.arange(1, len(blocks))[:, None]
        then = np.interp(blocks[edge] - self.lag_s[entry], blocks, np.arange(len(blocks)))
        before = np.minimum(then.astype(np.int64), edge - 1)
        late = then - before
        short = np.array([(1 - late) * (before > 0), late]) * self.share[entry]
        column = np.array([before, before + 1]) * len(chosen) + place[self.stretch[entry]]
        row = np.broadcast_to((edge - 1) * self.detectors + self.detector[entry], column.shape)
        shape = (len(blocks) - 1) * self.detectors, len(blocks) * len(chosen)
        by_edge = sparse.csc_array((short.ravel(), (row.ravel(), column.ravel())), shape)
        by_edge.eliminate_zeros()
        return (
            (
                (sparse.eye_array(shape[0], k=-self.detectors) - sparse.eye_array(shape[0])).tocsc() @ by_edge
            ).tocsc()
            if len(blocks) > 2
            else -by_edge
        )


@kernel
def _back_along(
    weights: tuple[Ints, Ints, Floats], routes: tuple[Ints, Ints], last: Ints, time_s: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """For each detector, the number of queues before it; then each one's number, share and mean lag."""
    (first, route, weight), (offsets, links), count = weights, routes, len(time_s)
    sizes, used = np.zeros(len(last), np.int64), 0
    found, sums = np.empty(2 * count, np.int64), np.empty((2 * count, 2))
    touched, by_row, total = np.empty(2 * count, np.int64), np.full(2 * count, -1), np.zeros((2 * count, 2))
    for row in range(len(last)):
        seen = 0
        for k in range(first[row], first[row + 1]):
            start, end = offsets[route[k]], offsets[route[k] + 1] - 1
            at = start
            while at < end and links[at] != last[row]:
                at += 1
            lag = 0.0
            for step in range(at, start - 2 if weight[k] > TRACE else at, -1):
                queue = links[step] if step >= start else count + links[start]
                if by_row[queue] != row:
                    by_row[queue], total[queue, 0], total[queue, 1], touched[seen] = row, 0.0, 0.0, queue
                    seen += 1
                total[queue, 0] += weight[k]
                total[queue, 1] += weight[k] * lag
                lag += time_s[queue] if start <= step < at else 0.0
        if used + seen > len(found):
            found, sums = np.concatenate((found, found)), np.concatenate((sums, sums))
        for queue in touched[:seen]:
            if total[queue, 0] > NEGLIGIBLE:
                found[used], sums[used, 0], sums[used, 1] = queue, total[queue, 0], total[queue, 1]
                used, sizes[row] = used + 1, sizes[row] + 1
    return sizes, found[:used], sums[:used, 0].copy(), sums[:used, 1] / sums[:used, 0]

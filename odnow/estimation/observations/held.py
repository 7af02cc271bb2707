"""Queues as unknowns. The unknown is h, the vehicles that a stretch holds beyond the prior's, at each edge.

    h = (rate of arrivals) (delay - prior delay)        counts move by M h

M is the response of `Downstream`. Counts are linear in h, though they are not in the delay.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from odnow.estimation.state.downstream import Downstream
from odnow.estimation.state.queues import QueuePrior
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Floats, Ints, between
from odnow.traffic.propagation import Flows

FEW_VEHICLES = 1.0  # a stretch that is less in doubt than this keeps its prior
ARRIVALS_S = 300  # over which their rate is taken
USUAL_SHARE = 0.3  # of that rate which is the horizon's mean, so that it is never 0


def in_doubt(prior: QueuePrior, usual_vps: Floats, time: int) -> Ints:
    """The stretches whose queues are estimated, given [stretches] of flow."""
    sd_s = prior.sd_s[: prior.traffic.edge_at(time) + 1].max(axis=0)
    return np.flatnonzero(sd_s * usual_vps > FEW_VEHICLES)


@dataclass(frozen=True, eq=False)
class Held:
    """Tables are [edges of the blocks, stretches in doubt]."""

    prior: Traffic
    blocks: Ints
    stretches: Ints
    response: sparse.csc_array  # M
    rate_vps: Floats
    sd: Floats  # of h
    traced: Floats  # h in the traffic through which the counts were traced

    @classmethod
    def of(
        cls,
        prior: QueuePrior,
        traced: Traffic,
        flows: Callable[[], Flows],
        downstream: Downstream,
        usual_vps: Floats,
        blocks: Ints,
    ) -> "Held":
        """`flows` gives those of the `traced` traffic, which are needed only if a queue is in doubt."""
        chosen, at_blocks = in_doubt(prior, usual_vps, int(blocks[-1])), between(traced.edges, blocks)
        queue_s, prior_s, sd_s = (
            at_blocks @ each[:, chosen] for each in (traced.queue_s, prior.traffic.queue_s, prior.sd_s)
        )
        arriving: Floats = np.zeros(queue_s.shape)
        if len(chosen):
            queue, came = traced.stretches.queue[chosen], blocks[:, None] - queue_s
            arriving = flows().entering_vps(queue, came, ARRIVALS_S)
        rate = (1 - USUAL_SHARE) * arriving + USUAL_SHARE * usual_vps[chosen]
        response = downstream.response(chosen, blocks)
        return cls(prior.traffic, blocks, chosen, response, rate, rate * sd_s, rate * (queue_s - prior_s))

    def delay_s(self, held: Floats) -> Floats:
        return held / self.rate_vps

    def traffic(self, held: Floats) -> Traffic:
        """The state in which so many more are held. No queue is negative, and none grows faster than time."""
        prior = self.prior
        queue_s = prior.queue_s.copy()
        found = np.maximum(
            queue_s[:, self.stretches] + between(self.blocks, prior.edges) @ self.delay_s(held), 0
        )
        since = (prior.edges - prior.start)[:, None]
        queue_s[:, self.stretches] = since - np.maximum.accumulate(since - found, axis=0)
        return replace(prior, queue_s=queue_s)

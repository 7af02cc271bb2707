"""A loss of capacity that nobody reported, as a rare cause: every detector beyond it misses its share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.faults.causes import ODDS, SEARCH, Cause, shortlist
from odnow.estimation.state.downstream import Downstream
from odnow.estimation.state.queues import CAPTIVE
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.network import Links


def sites(links: Links, detector_link: Ints, captive: Floats, closed: Flags) -> Ints:
    """The links at whose end one is looked for. Each is the last before a detector or a fork.

    The links that are reported `closed` are sites too, as drivers may have waited there and not turned away.
    Where drivers have other routes, a link that loses its traffic is an error of route choice.
    """
    nodes = max(links.tail.max(), links.head.max()) + 1
    branches = np.bincount(links.tail, minlength=nodes)
    ends: Flags = (branches[links.head] > 1) | np.isin(links.head, links.tail[detector_link])
    return np.flatnonzero((ends | closed) & (captive > CAPTIVE))


@dataclass(frozen=True, eq=False)
class Blockages:
    """As some of the rows see them. A size of -1 lets nothing through."""

    sites: Ints
    profiles: Floats  # [runs, blocks]
    blocks: Ints
    downstream: Downstream
    interval_s: int
    capacity_vps: Floats  # [sites]
    reported: Flags  # [sites]
    response: sparse.csc_array  # [these rows, edges * sites] by the vehicles held
    precision: Floats
    caution: float
    _exact: dict[int, Floats] = field(default_factory=dict)  # of the sites scored so far

    @cached_property
    def _held_s(self) -> Floats:
        """[runs, edges] the vehicles held, in seconds of lost flow. After its run, the queue discharges."""
        over = np.maximum.accumulate(self.profiles, axis=1) - self.profiles
        held_s = np.cumsum((self.profiles - SEARCH.recovery * over) * np.diff(self.blocks), axis=1)
        return np.pad(np.maximum(held_s, 0), ((0, 0), (1, 0)))

    @cached_property
    def _flow_vps(self) -> Floats:
        return self.downstream.volume[self.sites] / self.interval_s

    @cached_property
    def _rough_information(self) -> Floats:
        """[sites, runs], as if the rows were independent."""
        count, edges, entries = len(self.sites), len(self.blocks), self.response.tocoo()
        row, column = entries.coords
        # Each site is given rows of its own, so that the product has no terms between sites.
        apart = sparse.csr_array(
            (
                entries.data * np.sqrt(np.maximum(self.precision.diagonal(), 0))[row],
                (row * count + column % count, column),
            ),
            (len(self.precision) * count, edges * count),
        )
        product, among = (apart.T @ apart).tocoo(), np.zeros((count, edges, edges))
        among[product.row % count, product.row // count, product.col // count] = product.data
        return np.maximum(np.vecdot(self._held_s @ among, self._held_s), 0) * self._flow_vps[:, None] ** 2

    def _exact_information(self, site: int) -> Floats:
        """[runs]"""
        by_edge = self.response[:, site :: len(self.sites)].T
        among = by_edge @ (by_edge @ self.precision).T
        return np.maximum(np.vecdot(self._held_s @ among, self._held_s), 0) * self._flow_vps[site] ** 2

    def suspects(self, weights: Floats) -> list[Cause]:
        if not len(self.sites):
            return []
        pull = (self._held_s @ (self.response.T @ weights).reshape(len(self.blocks), -1) * self._flow_vps).T
        score = pull / np.sqrt(self._rough_information + 1e-9)
        if score.max() < SEARCH.worth_placing:
            return []
        # Sites differ little, and only the exact score can tell them apart.
        likely = np.argsort(-score.max(axis=1), kind="stable")[: SEARCH.sites]
        score = np.zeros(score.shape)
        for site in likely.tolist():
            if site not in self._exact:
                self._exact[site] = self._exact_information(site)
            score[site] = pull[site] / np.sqrt(self._exact[site] + 1e-9)
        # On a quiet road only a near closure holds anyone back, and those are rare.
        saturation = ratio(self._flow_vps, self.capacity_vps)
        log_prior = np.log(ODDS.blockage * np.clip(2 * saturation, 1e-3, 1) ** 4) * self.caution
        log_prior += np.log(ODDS.at_report) * self.reported
        return [
            Cause("blockage", site, run, log_prior[site], -1.2, -SEARCH.least_blockage)
            for run, site in shortlist(score.T)
        ]

    def direction(self, cause: Cause) -> Floats:
        held = np.zeros((len(self.blocks), len(self.sites)))
        held[:, cause.group] = self._flow_vps[cause.group] * self._held_s[cause.profile]
        return -(self.response @ held.ravel())

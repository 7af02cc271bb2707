"""The places where delay is kept: links, cut at their detectors, and the origins.

A detector has a side on which each delay falls, so cutting there makes counts independent of the drawing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, runs
from odnow.model.derived import derived
from odnow.model.scenario import Scenario
from odnow.traffic.response import Points


@dataclass(frozen=True, eq=False)
class Stretches:
    """They are numbered as a loading's queues are, and then by cut.

    With n links, stretch i is the last of link i, and n + i the origin at its start. Stretch 2 n + k ends at
    cut k, which is a place with one or more detectors.
    """

    link: Ints  # [stretches]
    share: Floats  # [stretches] of its link's length; 0 at an origin
    following: Ints  # [cuts] the stretch that begins there
    cut_of_part: Ints  # by `Points.parts`
    cut_of_detector: Ints

    def __len__(self) -> int:
        return len(self.link)

    @property
    def links(self) -> int:
        return (len(self.link) - len(self.following)) // 2

    @property
    def cuts(self) -> Ints:
        """[cuts] the stretch that ends there."""
        return np.arange(2 * self.links, len(self))

    @cached_property
    def queue(self) -> Ints:
        """[stretches] the queue of a loading that each is part of."""
        return np.append(np.arange(2 * self.links), self.link[self.cuts])

    @cached_property
    def first(self) -> Ints:
        """[links] the stretch with which each begins."""
        first = np.arange(self.links)
        link, place = self._cut_links
        first[link] = self.cuts[place]
        return first

    @cached_property
    def before(self) -> sparse.csr_array:
        """[cuts, cuts] 1 for the stretches between the start of the link and the cut."""
        first = self.first[self.link[self.cuts]]
        sizes = self.cuts - first + 1
        place = np.repeat(np.arange(len(first)), sizes), runs(first - 2 * self.links, sizes)
        return sparse.csr_array((np.ones(sizes.sum()), place), (len(first), len(first)))

    @cached_property
    def _cut_links(self) -> tuple[Ints, Ints]:
        """The links that have cuts, and the first cut of each."""
        return np.unique(self.link[self.cuts], return_index=True)

    def by_queue(self, values: Floats) -> Floats:
        """[times, stretches] added up to [times, queues]."""
        total = values[:, : 2 * self.links].astype(float)
        cut_links, first = self._cut_links
        total[:, cut_links] += np.add.reduceat(values[:, 2 * self.links :], first, axis=1)
        return total

    def by_link(self, values: Floats) -> Floats:
        return self.by_queue(values)[:, : self.links]

    def to_cuts(self, values: Floats) -> Floats:
        """[times, stretches] added up from the start of the link to each cut."""
        return (self.before @ values[:, 2 * self.links :].T).T

    def spread(self, by_link: Floats) -> Floats:
        """[..., links] shared among their stretches by length."""
        return by_link[..., self.link] * self.share


@derived
def stretches_of(scenario: Scenario) -> Stretches:
    points, count = Points.of(scenario.detectors), len(scenario.network.links.ids)
    places = np.column_stack([np.append(*each) for each in _places(points)])
    cuts, cut = np.unique(places, axis=0, return_inverse=True)
    link, position = cuts[:, 0].astype(np.int64), cuts[:, 1]
    is_first, is_last = np.diff(link, prepend=-1) != 0, np.diff(link, append=-1) != 0
    share = np.concatenate((np.ones(count), np.zeros(count), position - ~is_first * np.roll(position, 1)))
    share[link[is_last]] = 1 - position[is_last]
    return Stretches(
        link=np.concatenate((np.arange(count), np.arange(count), link)),
        share=share,
        following=np.where(is_last, link, 2 * count + 1 + np.arange(len(link))),
        cut_of_part=cut.ravel()[: len(points.parts)],
        cut_of_detector=cut.ravel()[len(points.parts) :],
    )


def _places(points: Points) -> tuple[tuple[Ints, Ints], tuple[Floats, Floats]]:
    parts = points.split()
    return (parts.link, points.link), (parts.position, points.position)

"""Sampled trips, from probe vehicles, number plates or Bluetooth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from odnow.model.arrays import Flags, Ints, offsets_of, runs


@dataclass(frozen=True, eq=False)
class Trips:
    """One row for each trip, which is known from its end. No vehicle is named.

    Zones and links go by id, so that trips outlive a change of scenario.
    """

    zone_ids: tuple[str, ...]
    origin: Ints  # index into `zone_ids`
    destination: Ints
    start: Ints  # UTC seconds
    end: Ints
    link_ids: tuple[str, ...]
    offsets: Ints  # [trips + 1] into `links`; a trip whose route is not known has none
    links: Ints  # index into `link_ids`

    @classmethod
    def of(
        cls,
        origins: Sequence[str] = (),
        destinations: Sequence[str] = (),
        start: Any = (),
        end: Any = (),
        routes: Sequence[Sequence[str]] = (),
    ) -> "Trips":
        """Trips from the ids of their zones, and of their links if any trip has them."""
        zones: dict[str, int] = {}
        links: dict[str, int] = {}
        origin, destination = _numbered(origins, zones), _numbered(destinations, zones)
        steps = _numbered(chain.from_iterable(routes), links)
        lengths = np.array([len(route) for route in routes] or [0] * len(origin), np.int64)
        return cls(
            zone_ids=tuple(zones),
            origin=origin,
            destination=destination,
            start=np.array(start, np.int64),
            end=np.array(end, np.int64),
            link_ids=tuple(links),
            offsets=offsets_of(lengths),
            links=steps,
        )

    @classmethod
    def join(cls, parts: Iterable["Trips"]) -> "Trips":
        every = [cls.of(), *parts]
        zones: dict[str, int] = {}
        links: dict[str, int] = {}
        ends = [_numbered(part.zone_ids, zones)[[part.origin, part.destination],] for part in every]
        steps = [_numbered(part.link_ids, links)[part.links] for part in every]
        origin, destination = np.concatenate(ends, axis=1)
        return cls(
            zone_ids=tuple(zones),
            origin=origin,
            destination=destination,
            start=np.concatenate([part.start for part in every]),
            end=np.concatenate([part.end for part in every]),
            link_ids=tuple(links),
            offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in every])),
            links=np.concatenate(steps),
        )

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Flags | slice) -> "Trips":
        lengths = np.diff(self.offsets)[rows]
        return replace(
            self,
            origin=self.origin[rows],
            destination=self.destination[rows],
            start=self.start[rows],
            end=self.end[rows],
            offsets=offsets_of(lengths),
            links=self.links[runs(self.offsets[:-1][rows], lengths)],
        )

    def trimmed(self) -> "Trips":
        """Without the ids that no trip uses."""
        zones, ends = np.unique(np.concatenate([self.origin, self.destination]), return_inverse=True)
        links, steps = np.unique(self.links, return_inverse=True)
        return replace(
            self,
            zone_ids=tuple(self.zone_ids[zone] for zone in zones.tolist()),
            origin=ends[: len(self)],
            destination=ends[len(self) :],
            link_ids=tuple(self.link_ids[link] for link in links.tolist()),
            links=steps,
        )


def _numbered(ids: Iterable[str], numbers: dict[str, int]) -> Ints:
    return np.array([numbers.setdefault(name, len(numbers)) for name in ids], np.int64)

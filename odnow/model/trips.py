"""Sampled trips, from probe vehicles, number plates or Bluetooth."""

import hashlib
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

    def fingerprints(self) -> Ints:
        """A number for each trip that only equal trips share, however their ids are numbered."""
        zones, lengths = _digests(self.zone_ids), np.diff(self.offsets)
        place = runs(np.zeros_like(lengths), lengths)
        steps = offsets_of(_mixed(_digests(self.link_ids)[self.links] + place))
        found = np.diff(steps[self.offsets])
        for part in (zones[self.origin], zones[self.destination], self.start, self.end):
            found = _mixed(found + part)
        return found

    def in_order(self) -> "Trips":
        """By their ends, and otherwise in an order that does not depend on how they arrived."""
        return self.take(np.lexsort((self.fingerprints(), self.start, self.end)))

    def beyond(self, held: Ints) -> "Trips":
        """Those that are new, given the fingerprints of some. Of three equal trips with one held, two are."""
        own, held = self.fingerprints(), np.sort(held)
        order = np.argsort(own, kind="stable")
        own = own[order]
        earlier = np.arange(len(own)) - np.searchsorted(own, own)
        new = earlier >= np.searchsorted(held, own, "right") - np.searchsorted(held, own)
        return self.take(np.sort(order[new]))


def _digests(ids: Iterable[str]) -> Ints:
    return np.frombuffer(
        b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in ids), "<i8"
    )


def _mixed(values: Ints) -> Ints:
    """Spreads each bit over all, wrapping round. Fingerprints are stored, so this may never change."""
    for _ in range(3):
        values = (values ^ (values.view(np.uint64) >> 32).view(np.int64)) * 0x2545F4914F6CDD1D
    return values


def _numbered(ids: Iterable[str], numbers: dict[str, int]) -> Ints:
    return np.array([numbers.setdefault(name, len(numbers)) for name in ids], np.int64)

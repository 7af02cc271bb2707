"""Which trips of a post are new. Trips name no vehicle, so an equal one may be a repeat or another trip.

It is a repeat if its whole post is, or if the post overlaps earlier ones as successive exports do.

A post overlaps earlier ones if it shares at least two distinct trips with them, and holds either all their
trips of the period that it covers, or nothing but stored trips.
"""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Ints, no_ints
from odnow.model.clock import floor_to
from odnow.model.trips import Trips
from odnow.store import trip_log
from odnow.store.log import PERIOD_S

MARK = struct.Struct("<8s8s")  # digests of the trips, and of what tells their post from others with the same
FEWEST_SHARED = 2  # different trips. One that two posts share is taken for chance


@dataclass(frozen=True)
class Origin:
    """What tells a post from another with the same trips."""

    key: str = ""  # that the sender gave it
    body: bytes = b""

    def mark(self, trips: Trips) -> tuple[bytes, int]:
        """With the period that it is filed under. Of a body, too few bits are kept to give away a vehicle."""
        own = hashlib.blake2b(np.sort(trips.fingerprints()).astype("<i8").tobytes(), digest_size=8).digest()
        told = hashlib.blake2b(self.key.encode() or self.body, digest_size=8 if self.key else 2).digest()
        return MARK.pack(own, told), floor_to(int(trips.end.min()), PERIOD_S)


def new_trips(posted: Trips, origin: Origin, stored: Sequence[bytes], *, is_repeat: bool) -> Trips:
    """`stored` are the chunks of all periods in which the posted trips end."""
    if is_repeat:
        return posted.take(slice(0))
    own, held = posted.fingerprints(), trip_log.fingerprints_in(stored)
    if origin.key or len(np.intersect1d(own, held)) < FEWEST_SHARED:
        return posted
    if not len(unheld := posted.beyond(held)):
        return unheld
    overlap = np.concatenate([no_ints(), *(_overlap(each, posted, own) for each in trip_log.by_post(stored))])
    return posted.beyond(overlap) if len(np.intersect1d(own, overlap)) >= FEWEST_SHARED else posted


def _overlap(earlier: Trips, posted: Trips, own: Ints) -> Ints:
    """The earlier post's trips, if this one has all of them that lie in the time which it covers."""
    inside = earlier.start >= posted.start.min()
    inside &= (earlier.end >= posted.end.min()) & (earlier.end <= posted.end.max())
    return no_ints() if len(earlier.take(inside).beyond(own)) else earlier.fingerprints()

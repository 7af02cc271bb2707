"""Sources of readings as numbers that mean the same under every revision of a scenario."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from odnow.model.arrays import Flags, Ints
from odnow.model.derived import derived
from odnow.model.scenario import Scenario


@lru_cache(maxsize=100_000)
def _code(source_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(source_id.encode(), digest_size=8).digest(), signed=True)


def codes_of(source_ids: Iterable[str]) -> Ints:
    return np.array([_code(source_id) for source_id in source_ids], np.int64)


@dataclass(frozen=True, eq=False)
class Sources:
    """A scenario's detectors, loops and sections, sorted by code."""

    ids: tuple[str, ...]
    code: Ints
    detector: Ints  # -1 for a section

    def find(self, codes: Ints) -> tuple[Flags, Ints]:
        """Which of the codes are known, and the place of each known one."""
        known = np.isin(codes, self.code)
        return known, np.searchsorted(self.code, codes[known])


@derived
def sources_of(layout: Scenario) -> Sources:
    detector = dict.fromkeys(layout.sections.ids, -1) | layout.detectors.loops
    detector |= {source_id: index for index, source_id in enumerate(layout.detectors.ids)}
    ids = tuple(sorted(detector, key=_code))
    return Sources(ids, codes_of(ids), np.array([detector[source_id] for source_id in ids], np.int64))

"""Where traffic is measured."""

from dataclasses import dataclass, field

from odnow.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Detectors:
    """Counting stations, each across all lanes of one link."""

    ids: tuple[str, ...]
    link: Ints
    position: Floats  # 0 at the start of the link, 1 at its end
    variance: Floats  # of one observation interval's count, in vehicles squared; NaN to have it learned
    loops: dict[str, int] = field(default_factory=dict)  # id of a per-lane loop -> its station


@dataclass(frozen=True, eq=False)
class Sections:
    """Chains of links over which probes or Bluetooth report travel times."""

    ids: tuple[str, ...] = ()
    links: tuple[Ints, ...] = ()

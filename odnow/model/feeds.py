"""What must be known to read a network's feeds, beyond what they say themselves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Spelling:
    """Settles what a file leaves ambiguous. Empty is "tell from the file"."""

    encoding: str = ""
    decimal: str = ""
    date_order: str = ""
    occupancy_unit: str = ""


@dataclass(frozen=True)
class Channel:
    """What one index of a DATEX II site measures."""

    lane: str = ""  # empty for the whole carriageway
    vehicles: str = ""  # the class; empty for all vehicles
    period_s: int = 0  # 0 if not stated
    flow: bool = False


@dataclass(frozen=True, eq=False)
class Site:
    version: str
    channels: dict[int, Channel]


@dataclass(frozen=True, eq=False)
class Feeds:
    spelling: Spelling = field(default_factory=Spelling)
    period_s: dict[str, int] = field(default_factory=dict)  # by source, for readings without an end
    sites: dict[str, Site] = field(default_factory=dict)  # our part of the DATEX II site table
    datex_time: str = ""  # "start" or "end" of the period, where a message does not say
    sumo_start: int | None = None  # the instant of simulation second 0

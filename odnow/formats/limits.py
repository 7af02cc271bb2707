"""How much a caller is willing to read."""

from dataclasses import dataclass

from odnow.model.errors import InputError


class TooLarge(InputError):
    """The input is over one of the caller's `Limits`."""


@dataclass(frozen=True)
class Limits:
    """None is no limit."""

    unzipped_bytes: int | None = None  # of a whole scenario or body, gzipped files included
    entries: int | None = None  # of a zip
    links: int | None = None  # also bounds nodes, turns, detectors and sections
    pairs: int | None = None  # also bounds zones
    rows: int | None = None  # of a body of readings
    depth: int = 32  # of JSON and XML


NO_LIMITS = Limits()


def check_limit(amount: float, limit: int | None, what: str) -> None:
    if limit is not None and amount > limit:
        raise TooLarge(f"more than the limit of {limit:,} {what}; send less at once, or raise the limit")

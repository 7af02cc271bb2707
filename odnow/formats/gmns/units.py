"""The units of config.csv, checked against the coordinates.

A missing length unit is inferred from the coordinates. Failing that, it is metres for osm2gmns files and
miles for others, as in Path4GMNS. A stated unit gets a warning if 70% of the links fit another, and is
replaced if there are at least five links and the two differ threefold. Projected coordinates may be only
schematic, so they overrule it only if it makes the median link shorter than 2 m or longer than 100 km.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from odnow.formats.findings import Findings, quote
from odnow.formats.gmns.crs import parse_crs
from odnow.formats.tables.source import Source
from odnow.formats.tables.table import Table
from odnow.model.arrays import Floats
from odnow.model.scenario import Units

FILE = "config.csv"
METRES = {"km": 1000.0, "mi": 1609.344, "m": 1.0, "ft": 0.3048}
METRES_PER_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
IMPERIAL = ("mi", "ft")
_WORDS = {"km": "kilometres", "mi": "miles", "m": "metres", "ft": "feet"}
_SPELLINGS = {
    "km": r"kms?|kilomet(er|re)s?",
    "mi": r"mi|miles?",
    "m": r"m|met(er|re)s?",
    "ft": r"ft|f(oo|ee)t",
    "km/h": r"(k|km|kilomet(er|re)s?)(p|per)?(h|hr|hour)",
    "mph": r"(mp|mi|miles?)(per)?(h|hr|hour)",
    "m/s": r"(m|met(er|re)s?)(p|per)?(s|sec|second)",
}
# No road network has a median link outside this range.
_PLAUSIBLE_M = (2.0, 100_000.0)


@dataclass(frozen=True)
class Config:
    """What config.csv states; empty where it does not."""

    length: str = ""
    short_length: str = ""
    speed: str = ""
    crs: str = ""


def read_config(source: Source) -> Config:
    table = source.optional_table(FILE, (), ("long_length", "speed", "crs", "short_length", "dataset_name"))
    table = table.without_repeats()
    if not len(table):
        return Config()
    if len(table) > 1:
        table.fault(1, "", "there is more than one row of units; keep one")
    short = unit_named(table.words("short_length")[0], METRES)
    length, speed = _unit(table, "long_length", METRES), _unit(table, "speed", METRES_PER_SECOND)
    table.report()
    if crs := table.text("crs")[0]:
        try:
            parse_crs(crs)
        except ValueError as error:
            source.findings.warn(f"was not used, as {quote(crs)} {error}", table.file, column="crs")
            crs = ""
    return Config(length, short, speed, crs)


def unit_named(text: str, units: Collection[str]) -> str:
    """The one of those units that a text spells, or ""."""
    letters = re.sub(r"[^a-z]", "", text)
    return next((name for name in units if re.fullmatch(_SPELLINGS[name], letters)), "")


def _unit(table: Table, column: str, units: Collection[str]) -> str:
    text = table.words(column)[0]
    name = unit_named(text, units)
    if text and not name:
        table.fault(0, column, f"{table.shown(0, column)} is not a unit; use one of {', '.join(units)}")
    return name


def choose_units(
    config: Config, length: Floats, drawn: Floats, degrees: bool, from_osm: bool, findings: Findings
) -> Units:
    """The units of link.csv. `drawn` is each link's length on the map, in metres if `degrees`."""
    usable = (length > 0) & (drawn > 0)
    length, drawn = length[usable], drawn[usable]
    shown = _unit_shown(length, drawn, degrees, config)
    name = config.length or shown or ("m" if from_osm else "mi")
    if not config.length:
        basis = "the coordinates show" if shown else f"{'osm2gmns' if from_osm else 'Path4GMNS'} writes them"
        report = findings.default if shown or from_osm else findings.warn
        report(f"no long_length is given; took lengths in {_WORDS[name]}, as {basis}", FILE)
    elif shown and shown != name:
        slip = METRES[name] / METRES[shown]
        evidence = f"says {_WORDS[name]}, but the coordinates show that link lengths are in {_WORDS[shown]}"
        # Miles for kilometres could be a sketched map; a factor of three or more cannot.
        if len(length) >= 5 and not 1 / 3 < slip < 3:
            name = shown
        outcome = f"read them as {_WORDS[name]}; correct long_length if it is wrong"
        findings.warn(f"{evidence}; {outcome}", FILE, column="long_length")
    speed = config.speed or ("mph" if name in IMPERIAL else "km/h")
    if not config.speed:
        findings.default(f"no speed unit is given; took {speed}", FILE)
    return Units(name, METRES[name], speed, METRES_PER_SECOND[speed])


def _unit_shown(length: Floats, drawn: Floats, degrees: bool, config: Config) -> str:
    """The unit in which most lengths match the map, or "" if the map does not tell."""
    if not len(length):
        return ""

    def matches(scale: float) -> bool:
        detour = length * scale / drawn
        return bool(np.mean((detour > 0.9) & (detour < 1.3)) >= 0.7)

    def plausible(name: str) -> bool:
        return bool(_PLAUSIBLE_M[0] < np.median(length) * METRES[name] < _PLAUSIBLE_M[1])

    if degrees:
        shown = next((name for name, metres in METRES.items() if matches(metres)), "")
        if shown or config.length:
            return shown
        # Lengths that are rounded, or a map that is rough, still tell metres from miles.
        misfit = {name: abs(np.log(np.median(length * metres / drawn))) for name, metres in METRES.items()}
        nearest = min(misfit, key=misfit.__getitem__)
        return nearest if misfit[nearest] < np.log(1.7) and nearest in ("m", "ft") else ""
    # Projected coordinates are in metres or feet, but a sketch has any scale: trust what is plausible.
    if plausible(config.length or "mi") and (config.length or np.median(drawn) < 30):
        return ""
    for grid in ("ft", "m") if config.short_length == "ft" else ("m", "ft"):
        for name, metres in METRES.items():
            if plausible(name) and matches(metres / METRES[grid]):
                return name
    return ""


def density_metres(units: Units) -> float:
    """Densities are per mile where lengths are in miles or feet, and per kilometre elsewhere."""
    return METRES["mi" if units.length_name in IMPERIAL else "km"]

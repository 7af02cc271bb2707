"""Whether two spellings name one road: `HIGH_ST` and `High Street`, `Hauptstr.` and `Hauptstraße`."""

import re
import unicodedata
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

SAME, NEARLY = 1.0, 0.8  # nearly: another kind of road, such as Street for Road, or a slip of the pen
LEAST_LIKENESS = 0.88

_KINDS = (
    *(
        "road rd",
        "street st str",
        "avenue ave av avenida avda",
        "highway hwy hw",
        "freeway fwy",
        "drive dr dv",
    ),
    *("boulevard blvd bvd bd bv", "parade pde", "grove gv gr gve", "lane ln la", "place pl", "court ct"),
    *("crescent cres cr", "terrace tce ter", "parkway pkwy pky", "expressway expy expwy", "motorway mwy"),
    *("way wy", "square sq", "close cl", "esplanade esp", "circuit cct", "route rte", "bridge br"),
    *("rue", "chemin ch", "quai", "via", "viale", "corso", "piazza", "calle", "carrer", "rua", "ulica ul"),
)
_KIND_OF = {spelling: kind.split()[0] for kind in _KINDS for spelling in kind.split()}
_SIDES = ("north n nth", "south s sth", "east e", "west w", "ne", "nw", "se", "sw", "nb", "sb", "eb", "wb")
_SIDE_OF = {spelling: side.split()[0] for side in _SIDES for spelling in side.split()}
_SHORT = {"mt": "mount", "saint": "st", "sankt": "st", "ft": "fort", "pt": "point"}
_RAMP = re.compile(r"(?:on|off|exit|entry)?ramps?|slip(?:road)?")


class RoadName(NamedTuple):
    stem: str  # without its kind, its side of town, spaces and punctuation
    kind: str
    ramp: bool

    @property
    def whole(self) -> str:
        return self.stem + self.kind


@lru_cache(maxsize=1 << 16)
def road_name(text: str) -> RoadName:
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", text[:200].casefold()) if not unicodedata.combining(c)
    )
    words = re.findall(r"[^\W_]+", re.sub(r"['\u2019]", "", plain))
    ramp = any(map(_RAMP.fullmatch, words))
    words = [_SHORT.get(word, word) for word in words if not _RAMP.fullmatch(word) and word != "the"]
    # As in "High Street South" and "N Main St", but not "North Road".
    if len(words) > 2 and words[-1] in _SIDE_OF:
        words.pop()
    if len(words) > 2 and words[0] in _SIDE_OF:
        words.pop(0)
    kind = ""
    if len(words) > 1 and words[-1] in _KIND_OF:
        kind = _KIND_OF[words.pop()]
    elif len(words) > 1 and words[0] in _KIND_OF and words[0] != "st":
        kind = _KIND_OF[words.pop(0)]
    stem = "".join(
        _KIND_OF.get(word, _SIDE_OF.get(word, word)) if word != "st" or at else word
        for at, word in enumerate(words)
    )
    # Where the kind is written on to the name, as in German and Dutch.
    if not kind and (joined := re.fullmatch(r"(.{3,}?)(?:strasse|straat|str)", stem)):
        stem, kind = joined[1], "street"
    return RoadName(stem, kind, ramp)


def likeness(one: RoadName, other: RoadName) -> float:
    """`SAME`, `NEARLY` or 0."""
    if not one.stem or not other.stem:
        return 0.0
    if one.whole == other.whole:
        return SAME
    if one.stem == other.stem:
        return NEARLY
    if one.kind != other.kind or abs(len(one.stem) - len(other.stem)) > 2:
        return 0.0
    if re.findall(r"\d+", one.stem) != re.findall(r"\d+", other.stem):  # the A1 is not nearly the A10
        return 0.0
    return NEARLY if SequenceMatcher(None, one.stem, other.stem).ratio() >= LEAST_LIKENESS else 0.0

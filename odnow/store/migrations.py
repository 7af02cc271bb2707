"""Brings records of an older format up to date as they are read, so that nothing stored has to be rewritten.

A migration takes the stored fields of one class to those of the next format. Values are still nodes of the
codec's tree; `read` decodes one that is an array, and what a migration puts in may be decoded already.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from odnow.model.demand import ExtraTrips
from odnow.model.network import Incident
from odnow.model.plans import FROM_THE_START, TO_THE_END, UNNAMED

Fields = dict[str, Any]
Read = Callable[[Any], Any]

# The names under which format 1 kept the sizes of errors. A name that is not here stays.
SOURCES_OF_1 = {
    "all": "total",
    "taste": "route_choice",
    "disruption": "escape_routes",
}
WHOLE_NAMES_OF_1 = {
    "trips": "departures.independent",
    "choice": "route_draws.independent",
    "miscount": "miscount.independent",
    "timing": "block_edges.at_edges",
    "fits": "stop_and_go.waves",
    "lag": "running_time.drifting",
    "diversion": "diversion.jam",
    "disruption": "escape_routes.jam",
}
ALTERNATIVES_OF_3 = 6  # to the rules of thumb of a forecast


def _renamed(fields: Fields, **new_names: str) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _without(dropped: str) -> Callable[[Fields, Read], Fields]:
    return lambda fields, _: {name: value for name, value in fields.items() if name != dropped}


def _state_of_1(fields: Fields, read: Read) -> Fields:
    fields = _renamed(fields, passed="final")
    method, recursion = fields.pop("method"), fields.pop("recursion")
    estimator = {"class": method.title(), "fields": {"recursion": recursion} if method == "recursive" else {}}
    guess = [window["fields"]["volume"] for window in fields["open"]]
    return fields | {"guess": guess, "estimator": estimator, "published_until": fields["final_until"]}


def _with_utility(fields: Fields, read: Read) -> Fields:
    """Format 1 had none for turns."""
    taste = read(fields.pop("taste"))
    return fields | {"utility": np.append(taste, taste.dtype.type(0))}


def _usual_of_1(fields: Fields, read: Read) -> Fields:
    return _with_utility(fields, read) | {"count": np.full_like(read(fields["bias"]), np.nan)}


def _sizes_of_1(fields: Fields, read: Read) -> Fields:
    def renamed(name: str) -> str:
        source, dot, persistence = name.partition(".")
        return WHOLE_NAMES_OF_1.get(name, SOURCES_OF_1.get(source, source) + dot + persistence)

    return {
        field: {"dict": [[renamed(name), value] for name, value in table["dict"]]}
        for field, table in fields.items()
    }


def _state_of_2(fields: Fields, read: Read) -> Fields:
    """The waits that drivers expected are now part of the traffic state, which the next stage works out."""
    seen = fields.get("raised", {"dict": []})["dict"]
    raised = [[place, {"class": "Sighting", "fields": {"time": time}}] for place, time in seen]
    return _without("wait_s")(fields, read) | {"raised": {"dict": raised}}


def _forecaster_of_2(fields: Fields, read: Read) -> Fields:
    """Its record of the rules, which covers a few hours, was of other alternatives."""
    steps = np.zeros_like(read(fields["rules"]["fields"]["steps"]))
    untried = {
        "products": np.zeros((*steps.shape, ALTERNATIVES_OF_3 + 1, ALTERNATIVES_OF_3 + 1)),
        "steps": steps,
    }
    return fields | {"rules": {"class": "Blend", "fields": untried}}


def _issued_of_2(fields: Fields, read: Read) -> Fields:
    rules = read(fields["rules"])
    return fields | {
        "corrected": rules,
        "alternatives": np.zeros((*rules.shape, ALTERNATIVES_OF_3), rules.dtype),
    }


def _network_of_2(fields: Fields, read: Read) -> Fields:
    """Its crs was stated, or else set where the coordinates were taken for degrees."""
    x, y = (np.abs(read(fields["nodes"]["fields"][axis])) for axis in "xy")
    return fields | {"in_degrees": bool(fields.get("crs") and (x <= 180).all() and (y <= 90).all())}


def _trial_of_2(fields: Fields, read: Read) -> Fields:
    """A what-if's two lists of changes become one of measures, none with a plan's name."""
    if "capacities" not in fields:  # the recursive estimator has a class of the same name
        return fields
    rows = []
    for name, kind in (("capacities", Incident), ("trips", ExtraTrips)):
        for change in fields.pop(name):
            place, amount, start, end = map(change["fields"].get, ("place", "amount", "start", "end"))
            period = FROM_THE_START if start is None else start, TO_THE_END if end is None else end
            rows.append([UNNAMED, kind(place, *period, amount)])
    return fields | {"rows": rows}


# By the format that a record was stored in, and the name that its class had then.
MIGRATIONS: dict[tuple[int, str], Callable[[Fields, Read], Fields]] = {
    (1, "State"): _state_of_1,
    (1, "Memory"): lambda fields, _: _renamed(fields, usual="historical"),
    (1, "Usual"): _usual_of_1,
    (1, "Passed"): lambda fields, read: _renamed(
        _with_utility(fields, read), made="volume", usual="historical", excess="residual"
    ),
    (1, "Sizes"): _sizes_of_1,
    (2, "State"): _state_of_2,
    # What the detectors leave unexplained has another measure, which the next final windows give.
    (2, "Record"): _without("unexplained"),
    (2, "Forecaster"): _forecaster_of_2,
    (2, "Issued"): _issued_of_2,
    (2, "Network"): _network_of_2,
    (2, "Trial"): _trial_of_2,
    (2, "Feed"): lambda fields, _: (
        fields | dict.fromkeys(("believed_to", "first_end"), fields["reported_to"])
    ),
}

"""Signal plans, the one that runs at each time of day, and the share of the time that they give a lane.

A shared lane takes the green of its through movement, and a turn on red counts as 30% green. Actuated plans
use their stated durations, and NEMA plans their `maxDur`. A program of `off` means no signal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

from odnow.formats.findings import quote
from odnow.formats.importers.hours import ALWAYS, DAY_MINUTES, Hours, between
from odnow.formats.importers.sumo.attributes import seconds, text

OFF = "off"  # the program that every signal has
# Of a lane's saturation flow, by the state of its turn. A turn on red stops first: SUMO passes 560 an hour.
FLOW = {"G": 1.0, "g": 1.0, "O": 1.0, "o": 1.0, "s": 0.3}
LEAST_GREEN = 0.1  # for a lane that the plan never serves, which an actuated signal may


class Phase(NamedTuple):
    seconds: float
    state: str


class Plan(NamedTuple):
    cycle_s: float
    rings: list[list[Phase]]  # which run side by side; none if the signal is off

    def share(self, turn: int) -> float:
        """The share of the cycle in which a turn flows. Raises IndexError if the plan has no state for it."""
        if not self.rings:
            return 1.0
        flows = [[(phase.seconds, FLOW.get(phase.state[turn], 0.0)) for phase in ring] for ring in self.rings]
        return max(sum(time * flow for time, flow in ring) for ring in flows) / (self.cycle_s or 1.0)


@dataclass(eq=False)
class Signals:
    plans: dict[tuple[str, str], Plan] = field(default_factory=dict)  # by signal and program
    running: dict[str, str] = field(default_factory=dict)  # the last program loaded, as in SUMO
    switches: dict[str, list[tuple[Hours, str]]] = field(default_factory=dict)  # of each WAUT, from its start
    switched_by: dict[str, str] = field(default_factory=dict)  # signal -> WAUT

    def add_plan(self, element: Element) -> None:
        signal, program = text(element, "id"), element.get("programID", "")
        if OFF in (program, element.get("type")):
            plan = Plan(0.0, [])
        elif not element.findall("phase"):  # it only sets an offset
            return
        else:
            plan = _nema_plan(element) if element.get("type") == "NEMA" else _sequence(element)
        self.plans[signal, program], self.running[signal] = plan, program

    def add_switches(self, element: Element) -> bool:
        """Adds a WAUT, with second 0 as midnight. Returns whether its switches repeat daily.

        If they do not, its first program runs all day.
        """
        start_s, first = seconds(element, "refTime"), text(element, "startProg")
        listed = element.findall("wautSwitch")
        later = sorted((round((start_s + seconds(each, "time")) / 60), text(each, "to")) for each in listed)
        daily = seconds(element, "period") in (0, 60 * DAY_MINUTES) and all(
            at <= DAY_MINUTES for at, _ in later
        )
        steps = pairwise([(0, first), *later * daily, (DAY_MINUTES, "")])
        self.switches[text(element, "id")] = [
            (between(at, end), name) for (at, name), (end, _) in steps if end > at
        ]
        return daily

    def through_the_day(self, signal: str) -> list[tuple[Hours, Plan]]:
        """A signal's plans with their hours. Raises ValueError if one of them was not loaded."""
        programs = self.switches.get(
            self.switched_by.get(signal, ""), [(ALWAYS, self.running.get(signal, OFF))]
        )
        for _, program in programs:
            if program != OFF and (signal, program) not in self.plans:
                raise ValueError(
                    f"signal {quote(signal)} is switched to {quote(program)}, which is not one of its plans"
                )
        return [(hours, self.plans.get((signal, program), Plan(0.0, []))) for hours, program in programs]


def _sequence(element: Element) -> Plan:
    """The phases that recur, if each goes on to the first that it names as `next`."""
    phases, order, at = element.findall("phase"), dict[int, Phase](), 0
    while at not in order:
        order[at] = Phase(seconds(phases[at], "duration"), text(phases[at], "state"))
        named = phases[at].get("next", "").split()[:1]
        if named and not (named[0].isdecimal() and int(named[0]) < len(phases)):
            raise ValueError(f"has the next phase {quote(named[0])}, which is none of its phases")
        at = int(named[0]) if named else (at + 1) % len(phases)
    cycle = list(order.values())[list(order).index(at) :]
    return Plan(sum(phase.seconds for phase in cycle), [cycle])


def _nema_plan(element: Element) -> Plan:
    """Two rings of phases, which cross two barriers together. In heavy traffic all run to `maxDur`."""
    phases = {text(phase, "name"): phase for phase in element.findall("phase")}
    listed = {
        each.get("key"): each.get("value", "").replace(",", " ").split() for each in element.findall("param")
    }
    barriers = (
        listed.get("barrierPhases", []),
        listed.get("coordinatePhases") or listed.get("barrier2Phases", []),
    )
    sides = []  # [rings][barriers] the phases that lead up to it
    for ring in range(2):
        names = [name for name in listed.get(f"ring{ring + 1}", []) if name != "0"]
        last = [each[ring] for each in barriers if len(each) == 2]
        if len(last) < 2 or not set(last) <= set(names) <= phases.keys():
            raise ValueError("is of the type NEMA, but its rings and barriers do not name its phases")
        sides.append([[phases[name] for name in side] for side in _up_to_each(last, names)])

    def split_s(side: list[Element]) -> float:
        return sum(seconds(phase, name) for phase in side for name in ("maxDur", "yellow", "red"))

    longest = [max(map(split_s, both)) for both in zip(*sides, strict=True)]
    rings = [
        [
            # The last phase before a barrier stays green until the other ring is there too.
            Phase(
                seconds(phase, "maxDur") + (phase is side[-1]) * (whole - split_s(side)), text(phase, "state")
            )
            for side, whole in zip(own, longest, strict=True)
            for phase in side
        ]
        for own in sides
    ]
    return Plan(sum(longest), rings)


def _up_to_each(last: Sequence[str], ring: list[str]) -> Iterator[list[str]]:
    """For each barrier phase in `last`: the ring's phases after the other barrier, up to this one."""
    for end, start in (last, last[::-1]):
        after = ring[ring.index(start) + 1 :] + ring
        yield after[: after.index(end) + 1]

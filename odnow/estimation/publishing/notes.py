"""What a stage tells the user in words. A run lists each distinct note once, so they hold few figures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from odnow.estimation.faults.diagnosis import DemandChange
from odnow.model.network import Incident
from odnow.model.scenario import Scenario

MOST_NAMED = 10
NOTABLE = 0.4  # a change of this share of the prior's trips gets a note
FAR = 1.5  # and so does a prior that is off by this factor


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def of_prior(*, seeded: bool, scale: float) -> Iterator[str]:
    if seeded:
        yield "There is no prior for some of this time, so demand starts from a seed sized by the counts."
    if max(scale, 1 / scale) > FAR:
        yield (
            f"The prior is far {'above' if scale < 1 else 'below'} the counts, and was scaled to them. Check "
            "the period that its trips are for (a day's are often given for an hour), and the counts' unit."
        )


def of_capacities(refuted: Sequence[str], *, named: bool) -> Iterator[str]:
    """The links change from stage to stage, so a stage leaves it to `odnow check` to name them."""
    if refuted:
        links = f"link {listed(refuted)}" if named else "some links, which `odnow check` names"
        yield (
            f"The counts show more traffic than the capacity on file of {links}, so that was not used. "
            "Give capacities in vehicles an hour for each lane."
        )


def of_speeds(impossible: Sequence[str], refuted: Sequence[str]) -> Iterator[str]:
    if refuted:
        yield (
            f"Speeds were left out at {listed(refuted)}, as they show a queue that the counts rule out. "
            "Counts are still used."
        )
    if impossible:
        yield (
            f"Speeds or travel times were left out at {listed(impossible)}, as no traffic can be that "
            "slow at the flow counted, or slow down that fast. Counts are still used."
        )


def of_overruled(incidents: Iterable[Incident]) -> Iterator[str]:
    if links := sorted({each.link_id for each in incidents}):
        yield (
            f"The detectors count more traffic on link {listed(links)} than the incident reported there "
            "allows, so the report is overruled. Amend it, or end it."
        )


def of_changes(scenario: Scenario, changes: Iterable[DemandChange]) -> Iterator[str]:
    totals: dict[tuple[str, int, bool], float] = defaultdict(float)
    for each in changes:
        if each.ongoing:
            totals[each.grouping, each.group, each.lasting] += each.change
    zones, pairs = scenario.network.zone_ids, scenario.pairs
    for (grouping, group, lasting), change in totals.items():
        match grouping:
            case "origin":
                trips = f"Trips from zone {zones[group]}"
            case "destination" | "switch":
                trips = f"Trips to zone {zones[group]}"
            case "pair":
                origin, destination = zones[pairs.origin[group]], zones[pairs.destination[group]]
                trips = f"Trips from zone {origin} to zone {destination}"
            case _:
                trips = "All trips"
        if abs(change) > NOTABLE:
            side, expectation = "above" if change > 0 else "below", "prior" if lasting else "usual"
            yield f"{trips} are far {side} the {expectation}."


def of_left_out(health: Mapping[str, str]) -> Iterator[str]:
    """For a whole run, from the last fault of each detector that had one."""
    if health:
        named = listed([f"{name} ({fault})" for name, fault in health.items()])
        yield f"Counts were left out for some of the time at detector {named}."

"""How far to trust the estimate, in figures and in plain words."""

from collections.abc import Iterator

import numpy as np

from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.publishing.link_flows import LinkCounts
from odnow.estimation.publishing.notes import listed
from odnow.estimation.publishing.self_check import QUARTER_S
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.network import Links
from odnow.model.results import LINK_BASES, ClassCheck, DetectorReport, SelfCheck

MUCH = 0.25  # of the detectors, or of the traffic


def self_check(inputs: StageInputs, report: DetectorReport, links: LinkCounts) -> SelfCheck | None:
    record = inputs.record
    if not record.vehicles:
        return None
    flow = links.count[inputs.horizon.begun].mean(axis=0)
    error, classes = _typical_error(inputs, links, flow), tuple(_by_class(inputs, links, flow))
    guessed = flow * (links.basis == LINK_BASES.index("guessed"))
    share = f"{record.evidence:.0%}" if record.evidence >= 0.01 else "under 1%"
    rest = "your prior matrix" if inputs.scenario.prior else "a gravity model, as there is no prior"
    unjudged = listed([f"{each.road_class} ({each.error:.0%})" for each in classes if not each.detectors])
    sentences = (
        "On a typical road without a detector, but like those with one, "
        f"a quarter hour's count is off by about {error:.0%}.",
        unjudged and f"These classes have no detector to judge by, and may be off by more: {unjudged}.",
        f"Readings determine {share} of the OD pattern, and the rest comes from {rest}.",
        f"It would help most to {_advice(inputs, report, guessed)}.",
    )
    return SelfCheck(
        left_out_error=error,
        model_error=record.error(0),
        neighbours_error=record.error(1),
        prior_error=record.prior_error if inputs.scenario.prior else None,
        cover=record.inside / record.counts,
        evidence=record.evidence,
        verdict=" ".join(filter(None, sentences)),
        holdout_error=record.holdout_error,
        by_class=classes,
    )


def _typical_error(inputs: StageInputs, links: LinkCounts, flow: Floats) -> float:
    """Of roads without a detector, as like those with one in their kinds and their flows as can be.

    To leave a detector out opens a gap twice as wide as the others, so the holdout error itself is too high.
    Each detector instead stands for the median vehicle-kilometre on the uncounted roads of its kind.
    """
    kind, record, counted = _kinds(inputs.links), inputs.record, inputs.points.link
    travel = flow * inputs.links.length_m * (links.basis != LINK_BASES.index("measured"))
    growth, typical = record.growth(links.unexplained), np.zeros(kind.max() + 1)
    matched = counted[np.isin(kind[counted], kind[travel > 0])]
    if not flow[matched].any():
        return record.holdout_error
    for each in np.unique(kind[matched]).tolist():
        own = kind == each
        typical[each] = np.quantile(growth[own], 0.5, weights=travel[own], method="inverted_cdf")
    variance = np.average(typical[kind[matched]], weights=flow[matched])
    return record.holdout_error * float(np.sqrt(variance * flow[counted].mean() / flow[matched].mean()))


def _kinds(roads: Links) -> Ints:
    """[links] by class, and by whether each is a trunk, which no other leaves with or arrives with."""
    trunk = (np.bincount(roads.tail)[roads.tail] == 1) & (np.bincount(roads.head)[roads.head] == 1)
    return 2 * roads.class_number + trunk


def _by_class(inputs: StageInputs, links: LinkCounts, flow: Floats) -> Iterator[ClassCheck]:
    """The errors of a class without detectors are taken to be those of the others, for as many vehicles."""
    roads, record = inputs.links, inputs.record
    count = flow * QUARTER_S / inputs.scenario.settings.departure_seconds
    variance = (
        count * record.growth(links.unexplained) * record.holdout_error**2 * record.vehicles / record.counts
    )
    uncounted = (links.basis != LINK_BASES.index("measured")) & (count >= 1)
    for kind in np.unique(roads.class_number[uncounted]).tolist():
        own = roads.class_number == kind
        first, judged = int(own.argmax()), own & uncounted
        yield ClassCheck(
            road_class=(roads.road_class[first] or "unclassed")
            if roads.road_class
            else f"{roads.lanes[first]:g}-lane",
            detectors=int(own[inputs.points.link].sum()),
            error=float(np.sqrt(variance[judged].mean()) / count[judged].mean()),
        )


def _advice(inputs: StageInputs, report: DetectorReport, guessed: Floats) -> str:
    length_m, volume = inputs.scenario.network.links.length_m, inputs.assignment.link_volume
    if np.mean([health != "ok" for health in report.health]) > MUCH:
        return "repair the detectors that are silent or faulty"
    if not inputs.stated.stated[0]:
        return "give a prior for this time of day"
    if inputs.record.evidence < 0.5 and not inputs.patterned:
        return "add sampled trips, from probes or number plates"
    if not inputs.historical.days[0] and ratio(guessed @ length_m, volume @ length_m) < MUCH:
        return "add the readings of earlier days"
    return "add detectors where `odnow check` suggests them"

"""From a fit to what users see."""

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.publishing import notes as said
from odnow.estimation.publishing.intervals import Uncertainty, class_flows, district_sums
from odnow.estimation.publishing.link_flows import LinkCounts, link_counts
from odnow.estimation.publishing.verdict import self_check
from odnow.estimation.readings.counts import Counts
from odnow.estimation.readings.waiting import OVERDUE
from odnow.model.arrays import Flags, Floats, overlap, ratio
from odnow.model.results import (
    DetectorReport,
    DistrictIntervals,
    Health,
    PathFlows,
    Quality,
    StageResult,
    Window,
)
from odnow.traffic.routes import first_of_pair

SILENT_S = 900
SEEN = 0.05  # a pair is seen if this share of its trips passes a working detector


def result(method: str, fit: Fit, final: int, notes: tuple[str, ...]) -> StageResult:
    inputs = fit.inputs
    scenario, time = inputs.scenario, inputs.horizon.time
    estimated = fit.solution.counted(fit.volume) if fit.counted is None else fit.counted
    links = link_counts(fit)
    every = _windows(fit, estimated, links, final)
    begun = [window for window in every if window.start < time]
    report, rmsn = _report(fit, estimated)
    drift = ratio(sum(np.abs(w.volume - w.prior).sum() for w in begun), sum(w.prior.sum() for w in begun))
    return StageResult(
        method=method,
        time=time,
        finalized=every[:final],
        nowcast=tuple(begun[final:]),
        forecast=every[len(begun) :],
        detectors=report,
        unseen=(report.weight > 0) @ inputs.assignment.proportions < SEEN,
        status=fit.status,
        iterations=fit.iterations,
        rmsn=rmsn,
        drift=float(drift),
        self_check=self_check(inputs, report, links),
        link_basis=links.basis,
        notes=(
            *notes,
            *inputs.notes,
            *(fit.classes.notes if fit.classes else ()),
            *said.of_changes(scenario, fit.solution.diagnosis.changes),
            *said.of_overruled(
                each for each in inputs.incidents if each in fit.solution.problem.incidents.overruled
            ),
        ),
    )


def _windows(fit: Fit, estimated: Floats, links: LinkCounts, final: int) -> tuple[Window, ...]:
    """One for each interval of the horizon, of which the first `final` are finalized."""
    inputs = fit.inputs
    horizon, scenario, stated = inputs.horizon, inputs.scenario, inputs.stated
    begun = int(horizon.begun.sum())
    so_far = np.minimum(horizon.intervals, horizon.time)[: begun + 1]
    in_interval, to_come = overlap(so_far, horizon.blocks), ((0, len(horizon.begun) - begun), (0, 0))
    observed, modelled = (
        np.pad(counts, to_come, constant_values=np.nan)
        for counts in (
            Counts.of(scenario.detectors, inputs.reported, so_far).count,
            in_interval / np.diff(horizon.blocks) @ estimated,
        )
    )
    used = (in_interval @ fit.solution.used > 0.45 * np.diff(so_far)[:, None])[:, ~_probes(inputs)]
    uncertainty = Uncertainty.of(fit.solution, fit.volume)
    speed = fit.traffic.link_speeds_mps(horizon.intervals, scenario.network.links)
    travel_time_s = _journeys_s(fit).astype(np.float32)
    section_time_s = fit.traffic.chain_times(scenario.sections.links, so_far)
    route_volume = horizon.totals(fit.route_volume).astype(np.float32)

    def window(i: int) -> Window:
        lower, upper = (np.clip(end, stated.lower[i], stated.upper[i]) for end in uncertainty.bounds(i))
        return Window(
            start=int(horizon.intervals[i]),
            end=int(horizon.intervals[i + 1]),
            finalized=horizon.time if i < final else None,
            quality=_quality(used[min(i, begun - 1)]),
            volume=uncertainty.volume[i],
            lower=lower,
            upper=upper,
            prior=inputs.historical.volume[i],
            link_count=links.count[i],
            link_speed_mps=speed[i],
            detector_observed=observed[i],
            detector_estimated=modelled[i],
            paths=PathFlows(fit.routes, route_volume[i]) if i < begun else None,
            districts=by_district(i),
            classes=class_flows(fit.classes, i, uncertainty.volume[i], lower, upper) if fit.classes else None,
            link_lower=links.lower[i].astype(np.float32),
            link_upper=links.upper[i].astype(np.float32),
            travel_time_s=travel_time_s[i],
            section_time_s=section_time_s[i] if i < begun else None,
        )

    def by_district(i: int) -> DistrictIntervals:
        ends = uncertainty.bounds(i, district_sums(scenario))
        return DistrictIntervals(*(end.reshape(round(len(end) ** 0.5), -1).round(3) for end in ends))

    return tuple(map(window, range(len(horizon.begun))))


def _journeys_s(fit: Fit) -> Floats:
    """[intervals, pairs] the mean time from zone to zone, without the wait at the origin."""
    inputs, slots = fit.inputs, fit.inputs.horizon.slots
    trips = fit.route_volume + 1e-9
    taken_s = fit.traffic.route_times(fit.routes, (slots[:-1] + slots[1:]) / 2)
    seconds, made = (
        np.add.reduceat(inputs.horizon.totals(each), first_of_pair(fit.routes), axis=1)
        for each in (trips * taken_s, trips)
    )
    return seconds / made


def _quality(used: Flags) -> Quality:
    """By the [detectors] whose counts the window rests on."""
    return "prior" if not used.any() else "partial" if used.mean() < 0.5 else "good"


def _report(fit: Fit, estimated: Floats) -> tuple[DetectorReport, float]:
    """Each detector's fit and health, and the RMSN of all trusted counts."""
    inputs, used = fit.inputs, fit.solution.used
    horizon = inputs.horizon
    observed = Counts.of(inputs.scenario.detectors, inputs.reported, horizon.blocks).count
    present = ~np.isnan(observed)
    estimated = np.where(present, estimated, np.nan)
    squares = (estimated - observed) ** 2
    seen, modelled = (
        np.where(present.any(axis=0), np.nansum(c, axis=0), np.nan) for c in (observed, estimated)
    )
    hours = np.diff(horizon.blocks) @ present / 3600

    silent, newest = _silent(inputs)
    silent &= ~_probes(inputs)
    health: list[Health] = ["silent" if quiet else "ok" for quiet in silent]
    reason = ["has sent no count lately" if quiet else "" for quiet in silent]
    for fault in (
        *sorted(fit.solution.diagnosis.lasting_faults, key=lambda fault: fault.end),
        *inputs.screened.faults,
    ):
        if fault.end > newest[fault.detector] - SILENT_S / 2 and not silent[fault.detector]:
            health[fault.detector], reason[fault.detector] = fault.health, fault.reason
    report = DetectorReport(
        observed=seen,
        estimated=modelled,
        rmsn=ratio(np.sqrt(present.sum(axis=0) * np.nansum(squares, axis=0)), seen, np.nan),
        geh=np.sqrt(ratio(2 * (modelled - seen) ** 2, (modelled + seen) * hours, 0 * seen)),
        weight=ratio(used.sum(axis=0), present.sum(axis=0)),
        queued=fit.solution.queued[np.count_nonzero(horizon.begun) - 1],
        health=tuple(health),
        reason=tuple(reason),
    )
    rmsn = ratio(np.sqrt(used.sum() * np.nansum(squares[used])), np.nansum(observed[used]), np.nan)
    return report, float(rmsn)


def _probes(inputs: StageInputs) -> Flags:
    """[detectors] those that send speeds and have never counted, as a provider of probe data does."""
    reported, ever = inputs.reported, ~np.isnan(inputs.historical.count)
    return (
        np.any(reported.speed_mps > 0, axis=1) & np.all(np.isnan(reported.count), axis=1) & ~ever.any(axis=0)
    )


def _silent(inputs: StageInputs) -> tuple[Flags, Floats]:
    """[detectors] those whose next count is overdue, and the end of each one's newest.

    At the start of a run, a detector that has yet to count has been silent only since then.
    """
    reported = inputs.reported
    edges, counted = reported.edges, ~np.isnan(reported.count)
    newest = np.where(counted, edges[1:], -np.inf).max(axis=1)
    newest[~counted.any(axis=1)] = inputs.horizon.start if inputs.at_start_of_run else -np.inf
    period = np.nan_to_num(reported.span_s).max(axis=1)
    return edges[-1] - newest >= np.maximum(max(SILENT_S, 2 * reported.step_s), OVERDUE * period), newest

"""From a fit to what users see."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.health import Surge
from odnow.estimation.inputs.counts import Counts
from odnow.estimation.live.prepare import Prepared
from odnow.model.arrays import Floats, overlap, ratio
from odnow.model.results import DetectorReport, Health, PathFlows, Quality, StageResult, Window
from odnow.model.scenario import Scenario

Z = float(ndtri(0.95))
SILENT_S = 900
NOTABLE = 0.4  # a surge of this share of the usual trips gets a note
SEEN = 0.05  # a pair is seen if this share of its trips passes a working detector


def interval_90(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Quantiles of the gamma law with these moments (Wilson and Hilferty), which keeps trips positive.

    Trips are whole, so a lower end short of one trip is none.
    """
    spread = np.minimum(ratio(variance, 9 * mean**2, np.inf), 0.25)
    lower, upper = (mean * np.maximum(1 - spread + z * np.sqrt(spread), 0) ** 3 for z in (-Z, Z))
    return np.where(lower < 1, 0.0, lower), np.maximum(upper, mean + np.sqrt(variance))


def _estimated(fit: Fit) -> Floats:
    """[blocks, detectors] the counts that the estimate implies."""
    return fit.solution.counted(fit.volume) if fit.counted is None else fit.counted


def _link_speeds(prepared: Prepared, fit: Fit) -> Floats:
    """[intervals, links]. Where a detector was in a queue, its link shows the speed that it measured."""
    setting = prepared.setting
    speed, seen = fit.loading.link_speeds(setting.horizon.intervals), setting.conditions
    interval, detector = np.nonzero(seen.queued)
    link = setting.points.link[detector]
    speed[interval, link] = setting.scenario.network.links.free_speed_mps[link] / np.exp(
        seen.slowness[seen.queued]
    )
    return speed


def windows(prepared: Prepared, fit: Fit, final: int) -> tuple[Window, ...]:
    """One for each interval of the horizon, of which the first `final` are finalized."""
    setting = prepared.setting
    horizon, routes, given = setting.horizon, setting.sight.crossings.choice.routes, setting.given
    edges, volume = horizon.intervals.tolist(), horizon.totals(fit.volume)
    variance = fit.solution.posterior.variance(np.pad(horizon.part, ((len(setting.periods), 0), (0, 0)))).T
    # A method that publishes other trips than the posterior's mean is further from the truth by as much.
    variance += (volume - horizon.totals(fit.solution.volume())) ** 2
    lower, upper = (np.clip(end, given.lower, given.upper) for end in interval_90(volume, variance))
    count, speed = fit.loading.link_counts(horizon.intervals), _link_speeds(prepared, fit)
    route_volume = horizon.totals(fit.route_volume).astype(np.float32)
    so_far = np.minimum(horizon.intervals, horizon.time)
    begun = int((so_far[:-1] < horizon.time).sum())
    observed = np.full((len(volume), len(setting.points.link)), np.nan)
    estimated = observed.copy()
    observed[:begun] = Counts.of(setting.scenario, prepared.reported, so_far[: begun + 1]).count
    estimated[:begun] = (overlap(so_far, horizon.blocks) / np.diff(horizon.blocks) @ _estimated(fit))[:begun]

    def quality(interval: int) -> Quality:
        reported = ~np.isnan(observed[min(interval, begun - 1)])
        return "prior" if not reported.any() else "partial" if reported.mean() < 0.5 else "good"

    return tuple(
        Window(
            edges[i], edges[i + 1], horizon.time if i < final else None, quality(i),
            volume[i], lower[i], upper[i], setting.usual.volume[i],
            count[i], speed[i], observed[i], estimated[i],
            PathFlows(routes, route_volume[i]) if i < begun else None,
        )
        for i in range(len(volume))
    )  # fmt: skip


def _report(prepared: Prepared, fit: Fit) -> tuple[DetectorReport, float]:
    """Each detector's fit and health, and the RMSN of all trusted counts."""
    setting, solution = prepared.setting, fit.solution
    horizon, problem = setting.horizon, solution.problem
    observed = Counts.of(setting.scenario, prepared.reported, horizon.blocks).count
    present = ~np.isnan(observed)
    used = solution.posterior.used[: problem.grid].reshape(problem.shape)[len(setting.periods) :]
    estimated = np.where(present, _estimated(fit), np.nan)
    squares = (estimated - observed) ** 2
    seen, modelled = (
        np.where(present.any(axis=0), np.nansum(c, axis=0), np.nan) for c in (observed, estimated)
    )
    hours = np.diff(horizon.blocks) @ present / 3600
    geh = np.sqrt(ratio(2 * (modelled - seen) ** 2, (modelled + seen) * hours, 0 * seen))
    rmsn = ratio(np.sqrt(present.sum(axis=0) * np.nansum(squares, axis=0)), seen, np.nan)

    step = prepared.reported.step_s
    silent = np.count_nonzero(~np.isnan(prepared.reported.count[:, -max(SILENT_S // step, 2) :]), axis=1) == 0
    health: list[Health] = ["silent" if quiet else "ok" for quiet in silent]
    reason = ["has sent no count lately" if quiet else "" for quiet in silent]
    for fault in (*solution.faults, *prepared.faults):
        if fault.end > horizon.time - SILENT_S / 2 and not silent[fault.detector]:
            health[fault.detector], reason[fault.detector] = fault.health, fault.reason
    weight = ratio(used.sum(axis=0), present.sum(axis=0))
    queued = setting.conditions.queued[np.searchsorted(horizon.intervals, horizon.time) - 1]
    report = DetectorReport(seen, modelled, rmsn, geh, weight, queued, tuple(health), tuple(reason))
    return report, float(
        ratio(np.sqrt(used.sum() * np.nansum(squares[used])), np.nansum(observed[used]), np.nan)
    )


def _surge_notes(scenario: Scenario, surges: list[Surge]) -> Iterator[str]:
    changes: dict[tuple[str, int], float] = defaultdict(float)
    for surge in surges:
        changes[surge.grouping, surge.group] += surge.change * surge.ongoing
    for (grouping, group), change in changes.items():
        zones = np.unique(scenario.pairs.origin if grouping == "origin" else scenario.pairs.destination)
        zone = scenario.network.zone_ids[zones[group]]
        trips = {
            "all": "All trips",
            "origin": f"Trips from zone {zone}",
            "destination": f"Trips to zone {zone}",
        }
        if abs(change) > NOTABLE:
            yield f"{trips[grouping]} are far {'above' if change > 0 else 'below'} the usual."


def result(method: str, prepared: Prepared, fit: Fit, final: int, notes: tuple[str, ...]) -> StageResult:
    setting = prepared.setting
    scenario, time = setting.scenario, setting.horizon.time
    every = windows(prepared, fit, final)
    begun = [window for window in every if window.start < time]
    report, rmsn = _report(prepared, fit)
    notes += tuple(_surge_notes(scenario, fit.solution.surges))
    if (~setting.given.stated & (setting.usual.days == 0))[: len(begun)].any():
        notes += (
            "There is no prior for some of this time, so demand starts from a seed sized by the counts.",
        )
    if (locked := np.flatnonzero(fit.loading.gridlocked)).size:
        link = scenario.network.links.ids[locked[0]]
        notes += (f"The model locked in a ring at link {link}, and was let go. Check capacities.",)
    drift = ratio(sum(np.abs(w.volume - w.prior).sum() for w in begun), sum(w.prior.sum() for w in begun))
    unseen = (report.weight > 0) @ setting.sight.seen < SEEN
    return StageResult(
        method, time, every[:final], tuple(begun[final:]), every[len(begun) :], report,
        unseen, fit.status, fit.iterations, rmsn, float(drift), notes,
    )  # fmt: skip

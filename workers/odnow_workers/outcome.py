"""From a stage's results to what is stored of them."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odnow.estimation.stages.stage import State
from odnow.formats.results import DECIMALS, class_figures
from odnow.model.clock import DAY_S
from odnow.model.edits import OutOfService
from odnow.model.results import ClassFlows, DetectorForecast, PathFlows, StageResult, Window
from odnow.model.scenario import Scenario
from odnow.model.typical import dates_of, disruptions
from odnow.store import codec
from odnow.store.codec import Parts
from odnow.store.reruns import Checkpoint, is_checkpoint
from odnow.store.tracks import (
    LEAD_S,
    MOST_EVENTS,
    STATE,
    Foretold,
    Latest,
    Outcome,
    Paths,
    Progress,
    Published,
    Raised,
    Turn,
)

ROUNDED = ("volume", "lower", "upper", "prior", "link_count", "detector_observed", "detector_estimated")
LASTING = ("seq", "final_until", "event_seq", "self_check", "forecast_score", "open_events", "adopted")
NO_PROGRESS = Progress(0, "", 0, 0, 0, 0.0, 0.0, "failed")


def of_stage(turn: Turn, scenario: Scenario, state: State, result: StageResult, seconds: float) -> Outcome:
    before, revision = turn.progress, turn.stage.revision
    result = _with_reasons(result, scenario, turn.stage.out_of_service)
    # Only after a fresh start can a stage offer a window that is final already.
    closed = before.final_until if before and before.seq else 0
    final = [window for window in result.finalized if window.start >= closed]
    first_seq = before.seq + 1 if before else 1
    windows = {
        seq: (window.start, codec.encode(Published(seq, revision, as_published(window))))
        for seq, window in enumerate(final, first_seq)
    }
    uses: dict[str, Parts] = {STATE: {}}
    paths = {
        window.start: codec.encode(
            Paths(revision, _compact(window.paths)), uses.setdefault(str(window.start), {})
        )
        for window in (*final, *result.nowcast)
        if window.paths is not None and window.start >= closed
    }
    nowcast, forecast = (tuple(map(as_published, some)) for some in (result.nowcast, result.forecast))
    latest = Latest(revision, replace(result, finalized=(), nowcast=nowcast, forecast=forecast))
    progress = _next_progress(turn, seconds, failed=result.status == "failed")
    new = {event: (seq, result.time) for seq, event in enumerate(result.events, progress.event_seq + 1)}
    last_seq = progress.event_seq + len(new)
    earlier = {
        event: place
        for event in result.open_events
        if (place := progress.open_events.get(event)) and place[0] > last_seq - MOST_EVENTS
    }
    events, lasting = (
        {seq: codec.encode(Raised(seq, issued, event)) for event, (seq, issued) in some.items()}
        for some in (new, earlier)
    )
    progress = replace(
        progress,
        seq=first_seq + len(final) - 1,
        final_until=max(state.final_until, closed),
        needs_readings_after=state.needs_readings_after,
        lag_s=int(state.lag_s),
        status=result.status,
        iterations=int(result.iterations),
        rmsn=float(result.rmsn),
        drift=float(result.drift),
        health=dict(Counter(result.detectors.health)),
        notes=result.notes,
        event_seq=last_seq,
        open_events=earlier | new,
        self_check=result.self_check or progress.self_check,
        forecast_score=result.forecast_score or progress.forecast_score,
    )
    return Outcome(
        progress,
        state=codec.encode(state, uses[STATE]),
        latest=codec.encode(latest),
        windows=windows,
        paths=paths,
        uses=uses,
        departure_seconds=scenario.settings.departure_seconds,
        events=events,
        lasting=lasting,
        forecasts={
            each.start: codec.encode(Foretold(revision, result.time, each))
            for each in _worth_keeping(scenario, result)
        },
        disrupted=_disrupted(turn, scenario, result),
        checkpoint=codec.encode(Checkpoint(revision, state, before is None))
        if is_checkpoint(before.time if before else None, state.time)
        else None,
    )


def _disrupted(turn: Turn, scenario: Scenario, result: StageResult) -> frozenset[int]:
    """The dates, of the last two days, that had an incident."""
    time, reported = result.time, scenario.incidents_known(result.time, turn.stage.incidents)
    spans = disruptions(reported, [(time, event) for event in result.events])
    lately = ((max(start, time - 2 * DAY_S), min(end, time)) for start, end in spans)
    dates = (dates_of(scenario.clock, span) for span in lately if span[0] <= span[1] and span[0] < time)
    return frozenset(day for first, last in dates for day in range(first.toordinal(), last.toordinal() + 1))


def _with_reasons(result: StageResult, scenario: Scenario, periods: Sequence[OutOfService]) -> StageResult:
    """A detector that is out of service is silent for the operator's reason, which is no event."""
    reasons = {each.detector_id: f"out of service: {each.reason}" for each in periods if each.until is None}
    report, ids = result.detectors, scenario.detectors.ids
    report = replace(
        report,
        health=tuple(
            "silent" if name in reasons else own for name, own in zip(ids, report.health, strict=True)
        ),
        reason=tuple(reasons.get(name, own) for name, own in zip(ids, report.reason, strict=True)),
    )
    events = tuple(
        each for each in result.events if each.kind != "detector_fault" or each.detector_id not in reasons
    )
    return replace(result, detectors=report, events=events)


def _worth_keeping(scenario: Scenario, result: StageResult) -> list[DetectorForecast]:
    """Those that no later stage will replace with one made early enough."""
    settings = scenario.settings
    due = result.time + min(LEAD_S, settings.forecast_seconds)
    soon = max(due, result.time + settings.departure_seconds) + settings.roll_seconds
    return [each for each in result.detector_forecast if due <= each.end < soon]


def of_abandoned_stage(turn: Turn, scenario: Scenario) -> Outcome:
    """Publishes nothing and drops the state, which even a degraded stage could not use."""
    note = "the stage failed and so did its fallback; the next one starts afresh. See the worker's log."
    progress = replace(_next_progress(turn, 0.0, failed=True), notes=(note,))
    return Outcome(progress, None, None, {}, {}, {STATE: {}}, scenario.settings.departure_seconds)


def _next_progress(turn: Turn, seconds: float, *, failed: bool) -> Progress:
    """That of a stage without results: only the totals and what lasts are carried on."""
    before = turn.progress or NO_PROGRESS
    return replace(
        NO_PROGRESS,
        time=turn.stage.time,
        revision=turn.stage.revision,
        needs_readings_after=turn.stage.time,
        committed_at=time.time(),
        seconds=seconds,
        stages=before.stages + 1,
        total_seconds=before.total_seconds + seconds,
        failed_stages=before.failed_stages + failed,
        **{name: getattr(before, name) for name in LASTING},
    )


def as_published(window: Window) -> Window:
    rounded = {name: np.round(np.asarray(getattr(window, name), float), DECIMALS) + 0.0 for name in ROUNDED}
    if classes := window.classes:
        by_class = class_figures(window).values()
        columns = (np.array([each[name] for each in by_class]) for name in ("volume", "lower", "upper"))
        classes = ClassFlows(classes.names, *columns)
    return replace(window, paths=None, classes=classes, **rounded)


def _compact(paths: PathFlows) -> PathFlows:
    return replace(paths, volume=paths.volume.astype(np.float32))

"""Questions readings that no road gives, and names the likely cause. It changes none of them."""

from typing import NamedTuple

import numpy as np

from odnow.formats.findings import Findings, counted, some
from odnow.formats.sites.movements import links_counted
from odnow.formats.tables.frames import BLOCK_ROWS, blocks, distinct, gaps_within, order_by
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.clock import DAY_S
from odnow.model.derived import derived
from odnow.model.detectors import Detectors
from odnow.model.readings import MEASURES, Readings
from odnow.model.scenario import Scenario

MOST_PER_LANE_VPH = 2800  # above what the best lane carries for long
OVER_CAPACITY = 1.3
FEWEST_RISING, FEWEST_RISING_ALONE, FEWEST_TWINS, FEWEST_SPEEDS = 8, 24, 6, 12
LEAST_RISE, LEAST_TWIN_VEHICLES = 3, 100  # vehicles
FASTER_THAN_FREE = 1.45  # a mile is 1.61 km, and drivers do not all speed by that much
SLOWER_THAN_FREE = 0.35  # at the fastest, as metres a second taken for km/h are
FEWEST_GAPS, ABSENT_SHARE = 3, 0.1
FEWEST_ONES = 5  # a detector that so often counts one vehicle must now and then count none
SAMPLED_SPEEDS = 100_000


class _Series(NamedTuple):
    """[sources] what each one's readings come to, taken in order of time."""

    rows: Floats
    steps: Floats  # from one reading to a later one
    ups: Floats
    downs: Floats  # that are no reset to near nothing
    risen: Floats
    overlaps: Floats
    gaps: Floats
    covered_s: Floats
    absent_s: Floats  # in the gaps
    zeros: Floats
    ones: Floats
    vehicles: Floats


def question_readings(readings: Readings, scenario: Scenario, findings: Findings, file: str = "") -> None:
    """For the readings of one file or body."""
    if not len(readings):
        return
    detector = detectors_of(readings, scenario)
    link = np.append(scenario.detectors.link, -1)[detector]
    rising = np.zeros(len(detector), bool)
    if np.bincount(readings.source).max() > 1:  # which in most posts no source has
        order = order_by(readings.source, readings.start)
        series = _series(readings, order)
        steady = (
            (series.downs == 0)
            & (series.ups > 0.6 * series.steps)
            & (series.risen >= LEAST_RISE * series.steps)
        )
        # As a peak builds some counts rise for hours, but running totals are a whole feed's.
        most = 2 * steady.sum() > np.count_nonzero(series.risen >= LEAST_RISE * np.maximum(series.steps, 1))
        if (rising := steady & (series.steps >= (FEWEST_RISING if most else FEWEST_RISING_ALONE) - 1)).any():
            remedy = 'if they are running totals, set counts_are = "running totals" in scenario.toml'
            findings.warn(f"the counts of {_names(readings, rising)} only rise; {remedy}", file)
        whole = np.append(scenario.detectors.whole, False)[detector]
        _question_twins(readings, order, series, np.where(whole, link, -1), scenario, findings, file)
        _question_periods(readings, series, findings, file)
    _question_flows(readings, detector, rising, scenario, findings, file)
    _question_speeds(readings, link, scenario, findings, file)


def _series(readings: Readings, order: Ints) -> _Series:
    totals = np.zeros((len(_Series._fields), len(readings.source_ids)))
    for low in range(0, len(order), BLOCK_ROWS):
        rows = order[low : low + BLOCK_ROWS + 1]
        rows = rows if len(rows) > BLOCK_ROWS else np.append(rows, rows[-1])  # each row, and the next
        source, start, count = readings.source[rows], readings.start[rows], readings.count[rows]
        length, apart = readings.end[rows[:-1]] - start[:-1], start[1:] - start[:-1]
        follows, rise = (source[1:] == source[:-1]) & (apart > 0), count[1:] - count[:-1]
        up, gap, before = follows & (rise > 0), follows & (2 * apart >= 3 * length), count[:-1]
        firsts = np.flatnonzero(np.append(True, source[1:-1] != source[:-2]))
        each_row = (
            *(np.ones(len(up), bool), follows, up, follows & (rise < 0) & (count[1:] >= before / 4)),
            *(np.where(up, rise, 0), follows & (4 * apart < 3 * length), gap, length, (apart - length) * gap),
            *(before == 0, before == 1, np.fmax(before, 0)),
        )
        totals[:, source[firsts]] += [np.add.reduceat(each, firsts, dtype=float) for each in each_row]
    return _Series(*totals)


def _question_periods(readings: Readings, series: _Series, findings: Findings, file: str) -> None:
    if series.overlaps.any():
        overlaps = f"{counted(series.overlaps.sum(), 'reading')} of {_names(readings, series.overlaps > 0)}"
        remedy = "check period_seconds and the ends, and look for totals among the rows"
        findings.warn(f"the next reading starts within {overlaps}; {remedy}", file)
    gapped = (series.gaps >= FEWEST_GAPS) & (series.absent_s > ABSENT_SHARE * series.covered_s)
    if (apart := gapped & (series.gaps == series.steps)).any():
        first = apart.argmax()
        length = series.covered_s[first] / series.rows[first]
        spaced = (
            f"last {length:.0f} s but are {length + series.absent_s[first] / series.gaps[first]:.0f} s apart"
        )
        remedy = "if they count all that time, correct period_seconds or their ends"
        findings.warn(f"the readings of {_names(readings, apart)} {spaced}; {remedy}", file)
    if (sparse := gapped & (series.zeros == 0) & (series.ones >= FEWEST_ONES)).any():
        share = series.absent_s[sparse].sum() / (series.absent_s + series.covered_s)[sparse].sum()
        lacks = (
            f"the counts of {_names(readings, sparse)} are never 0, and {share:.0%} of their time has no row"
        )
        remedy = "if zeros get no row, set absent_is_zero = true for the source in scenario.toml"
        findings.warn(f"{lacks} and so is unknown; {remedy}", file)


def _names(readings: Readings, sources: Flags) -> str:
    return some([readings.source_ids[index] for index in np.flatnonzero(sources)])


def detectors_of(readings: Readings, scenario: Scenario) -> Ints:
    """The detector of each source, or -1 for a section."""
    index = _detector_of_source(scenario.detectors)
    return np.array([index.get(name, -1) for name in readings.source_ids], np.int64)


@derived
def _detector_of_source(detectors: Detectors) -> dict[str, int]:
    return dict(zip(detectors.ids, range(len(detectors.ids)), strict=True)) | detectors.loops


@derived
def _most_vph(scenario: Scenario) -> Floats:
    """[detectors] what the links that each counts can carry."""
    links = scenario.network.links
    most = np.maximum(MOST_PER_LANE_VPH * links.lanes, OVER_CAPACITY * 3600 * links.capacity_vps)
    return np.array([most[own].sum() for own in links_counted(scenario.detectors)], float)


def _question_flows(
    readings: Readings, detector: Ints, explained: Flags, scenario: Scenario, findings: Findings, file: str
) -> None:
    most = np.where(explained, np.inf, np.append(_most_vph(scenario), np.inf)[detector])
    start, end, least = readings.start, readings.end, most.min() / 3600
    high = [readings.count[rows] > least * (end[rows] - start[rows]) for rows in blocks(len(readings))]
    if not len(rows := np.flatnonzero(np.concatenate(high))):
        return
    count, source = readings.count[rows], readings.source[rows]
    flow = count * 3600 / (end[rows] - start[rows])
    # A short period holds a burst of vehicles now and then.
    if not (over := flow * (1 - 3 / np.sqrt(count)) > most[source]).any():
        return
    which = np.bincount(source[over], minlength=len(most)) > 0
    if (count <= most[source])[over].mean() > 0.5 and over.sum() > 0.1 * which[readings.source].sum():
        cause = (
            'if they are vehicles an hour, set counts_are = "hourly rates" for the source in scenario.toml'
        )
        cause += "; else check the period, the link's lanes, and that a count is of one direction"
    else:
        cause = "look for a faulty detector, a code for missing data, or a longer period"
    counts = f"{counted(over.sum(), 'count')} of {_names(readings, which)}"
    findings.warn(
        f"more than the road can carry, up to {flow[over].max():,.0f} vehicles an hour, in {counts}; {cause}",
        file,
    )


def _question_speeds(
    readings: Readings, link: Ints, scenario: Scenario, findings: Findings, file: str
) -> None:
    if len(readings) < FEWEST_SPEEDS:
        return
    rows = slice(None, None, len(readings) // SAMPLED_SPEEDS | 1)
    free = np.append(scenario.network.links.free_speed_mps, np.nan)[link][readings.source[rows]]
    share = ratio(readings.speed_mps[rows], free, np.nan)
    share = share[share > 0]
    if len(share) < FEWEST_SPEEDS:
        return
    usual, fastest = np.sort(share)[[len(share) // 2, len(share) * 19 // 20]]
    if usual > FASTER_THAN_FREE or fastest < SLOWER_THAN_FREE:
        unit = scenario.units.speed_name
        remedy = "if they are in another unit, set `speed_unit` for the source in scenario.toml"
        findings.warn(f"speeds, taken as {unit}, are {usual:.2g} times the links' free speed; {remedy}", file)


def _question_twins(
    readings: Readings,
    order: Ints,
    series: _Series,
    link: Ints,
    scenario: Scenario,
    findings: Findings,
    file: str,
) -> None:
    """The two directions of a road never count the same, time after time."""
    links, ends = scenario.network.links, np.cumsum(series.rows).astype(int)
    enough = (series.rows >= FEWEST_TWINS) & (series.vehicles >= LEAST_TWIN_VEHICLES) & (link >= 0)

    def counts(source: int) -> Floats:
        return readings.count[order[ends[source] - int(series.rows[source]) : ends[source]]]

    seen, twins = dict[tuple[int, int, float], int](), []
    for source in np.flatnonzero(enough).tolist():
        tail, head, vehicles = links.tail[link[source]], links.head[link[source]], series.vehicles[source]
        other = seen.get((head, tail, vehicles))
        if other is not None and np.array_equal(counts(other), counts(source)) and np.ptp(counts(source)) > 0:
            twins.append(f"{readings.source_ids[other]} and {readings.source_ids[source]}")
        seen[tail, head, vehicles] = source
    if twins:
        remedy = "one count may be of both directions; if so, make them one detector with both links"
        findings.warn(f"{some(twins, 3)} face each other, but have the same counts; {remedy}", file)


def note_gaps(readings: Readings, scenario: Scenario, findings: Findings) -> None:
    """Warns of silences so long that no window is published for them."""
    if not len(readings):
        return
    # Each period as one number: its start in units of two days, and its length.
    periods = [
        distinct(readings.start[rows] * (2 * DAY_S - 1) + readings.end[rows])
        for rows in blocks(len(readings))
    ]
    start, length = np.divmod(distinct(np.concatenate(periods)), 2 * DAY_S)
    since, until = np.maximum.accumulate(start + length)[:-1], start[1:]
    gaps = np.flatnonzero(until - since > scenario.settings.gap_seconds)
    if len(gaps):
        iso, hours = scenario.clock.iso, (until - since)[gaps].sum() / 3600
        spans = [f"{iso(since[gap])} to {iso(until[gap])}" for gap in gaps[:2]] + [""] * len(gaps[2:])
        lasting = f"{hours / 24:,.1f} days" if hours >= 48 else f"{hours:,.1f} hours"
        skipped = "a silence longer than gap_seconds is skipped, and gets no windows"
        missing = f"the readings have {counted(len(gaps), 'gap')} of {lasting}{' in all' * (len(gaps) > 1)}"
        findings.warn(f"{missing}, from {some(spans, 2)}; {skipped}")


def note_repeats(readings: Readings, findings: Findings, file: str = "") -> None:
    if len(readings) <= len(readings.source_ids) or gaps_within(readings.source, readings.start).all():
        return
    order = order_by(readings.source, readings.start)
    again = (np.diff(readings.source[order]) == 0) & (np.diff(readings.start[order]) == 0)
    earlier, later = order[:-1][again], order[1:][again]
    values = np.nan_to_num([getattr(readings, name) for name in ("end", *MEASURES)], nan=-1)
    differ = (values[:, earlier] != values[:, later]).any(axis=0)
    if same := int((~differ).sum()):
        findings.default(f"left out {counted(same, 'repeated reading')}", file)
    if differ.any():
        names = sorted({readings.source_ids[index] for index in readings.source[later[differ]]})
        replaced = f"{counted(differ.sum(), 'reading')} of {some(names)} came again with other values"
        remedy = "if they are lanes, directions or classes, say which in a column"
        findings.warn(f"{replaced}, and the last was kept; {remedy}", file)

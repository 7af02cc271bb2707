"""OMX 0.2: matrices in HDF5, one for each interval."""

import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from odnow.formats.findings import Findings, bad_file, quote, some
from odnow.formats.limits import Limits, check_limit
from odnow.formats.tables.ids import Ids, without_decimals
from odnow.formats.tables.times import parse_time_of_day
from odnow.model.arrays import Floats, Ints
from odnow.model.clock import DAY_S
from odnow.model.errors import InputError
from odnow.model.results import Window
from odnow.model.scenario import Scenario

_PERIOD = re.compile(r"(?:([a-z]+)_)?(?:.*_)?(\d\d:?\d\d)[-_](\d\d:?\d\d)")
_YEARS = re.compile(r"(?!.*\d{8}).*(19|20)\d\d[-_](19|20)\d\d")


class Matrix(NamedTuple):
    volume: Floats  # [origins, destinations]
    period: tuple[int, int] | None  # seconds of the local day
    day: str
    vehicle_class: str  # empty for all vehicles


def omx_bytes(
    zone_ids: Sequence[str],
    origin: Ints,
    destination: Ints,
    intervals: Iterable[tuple[tuple[datetime, datetime], Floats]],
) -> bytes:
    """An OMX file from each interval's (start, end) and trips by pair. Matrices are named by local time."""
    named = (
        (f"od_{start:%Y%m%d_%H%M}_{end:%H%M}", trips, {"start": start.isoformat(), "end": end.isoformat()})
        for (start, end), trips in intervals
    )
    return omx_of(zone_ids, origin, destination, named)


def omx_of(
    zone_ids: Sequence[str],
    origin: Ints,
    destination: Ints,
    matrices: Iterable[tuple[str, Floats, dict[str, str]]],
) -> bytes:
    """An OMX file from each matrix's name, values by pair, and attributes."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_(b"0.2")
        file.attrs["SHAPE"] = np.array([len(zone_ids)] * 2, np.int32)
        data = file.create_group("data")
        for name, trips, attributes in matrices:
            volume = np.zeros((len(zone_ids),) * 2)
            volume[origin, destination] = trips
            while name in data:  # the hour that clocks repeat, or intervals under a minute
                name = name.replace("od_", "od_again_", 1)
            matrix = data.create_dataset(
                name, data=volume, chunks=True, compression="gzip", compression_opts=1
            )
            matrix.attrs.update({key: np.bytes_(text.encode()) for key, text in attributes.items()})
        # Most planning tools take only whole numbers as labels.
        whole = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in zone_ids)
        labels = np.array(zone_ids).astype(np.int32) if whole else np.array([z.encode() for z in zone_ids])
        file.create_group("lookup").create_dataset("zone_id", data=labels)
    return buffer.getvalue()


def od_omx(scenario: Scenario, windows: Iterable[Window]) -> bytes:
    local = scenario.clock.local
    intervals = (((local(window.start), local(window.end)), window.volume) for window in windows)
    return omx_bytes(scenario.network.zone_ids, scenario.pairs.origin, scenario.pairs.destination, intervals)


def is_omx(data: bytes) -> bool:
    return data.startswith(b"\x89HDF")


def read_matrices(
    data: bytes, name: str, zones: Ids, limits: Limits, findings: Findings, chosen: dict[str, str]
) -> tuple[list[str], list[str], list[Matrix]]:
    """The zone labels of the rows and of the columns, and the matrices of a prior.

    `chosen` gives the names of those to read, each with its period or "". If it is empty, all are read.
    """
    import h5py

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            matrices, lookups = _datasets(file, "data"), _datasets(file, "lookup")
            if absent := [key for key in chosen if key not in matrices]:
                raise bad_file(f"has no matrix {some(absent)}; choose among {some(list(matrices), 30)}", name)
            of_trips = [key for key, matrix in matrices.items() if _attribute(matrix, "statistic") != "sd"]
            matrices = {key: matrices[key] for key in chosen or of_trips}
            classes = {key: _attribute(matrix, "vehicle_class") for key, matrix in matrices.items()}
            size = sum(max(8, d.dtype.itemsize) * d.size for d in (*matrices.values(), *lookups.values()))
            # Labels take far more memory than cells, so a long, thin matrix counts as a square one.
            side = max((max(matrix.shape) for matrix in matrices.values()), default=0)
            check_limit(max(size, 8 * side**2), limits.unzipped_bytes, "bytes when unzipped")
            volumes = {key: _values(matrix, name) for key, matrix in matrices.items()}
            labels = {
                key: _labels(lookup[()].ravel()) for key, lookup in lookups.items() if lookup.size <= side
            }
            axes = {key: _attribute(lookup, "dim") for key, lookup in lookups.items()}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, MemoryError) as error:
        raise bad_file(f"is not a readable OMX file ({str(error)[:100]}); export it again", name) from None
    shapes = {volume.shape for volume in volumes.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 2:
        raise bad_file("needs one or more matrices, all of one size, directly under /data", name)
    # A lookup's attribute `dim` is 0 if it labels only the rows, and 1 if only the columns.
    origins, destinations = (
        _zone_labels({key: labels[key] for key in labels if axes[key] != other}, size, zones, name, findings)
        for other, size in zip("10", shape, strict=True)
    )
    return origins, destinations, _timed(volumes, classes, chosen, name, findings)


def _zone_labels(
    lookups: dict[str, list[str]], size: int, zones: Ids, name: str, findings: Findings
) -> list[str]:
    """The lookup that names most of the scenario's zones. One that only counts 1, 2, 3 is the last choice."""
    counting = [str(number + 1) for number in range(size)]
    ranks = {
        key: (sum(zones.find(label) >= 0 for label in labels), labels != counting)
        for key, labels in lookups.items()
        if len(labels) == len(set(labels)) == size
    }
    if not ranks:
        findings.warn("has no lookup with a label for each zone; took its zones as 1, 2, 3 and so on", name)
        return counting
    best = [key for key in ranks if ranks[key] == max(ranks.values())]
    if len({tuple(map(zones.find, lookups[key])) for key in best}) > 1:
        raise bad_file(f"its lookups {some(best)} give the zones in different orders; keep one", name)
    return lookups[best[0]]


def _datasets(file: Any, group: str) -> dict[str, Any]:
    """A group's arrays. Links and external storage are passed over: they could point at any file."""
    import h5py

    def members(parent: Any) -> dict[str, Any]:
        return {
            key: parent[key] for key in parent if isinstance(parent.get(key, getlink=True), h5py.HardLink)
        }

    parent = members(file).get(group)
    found = members(parent) if isinstance(parent, h5py.Group) else {}
    return {
        key: item
        for key, item in found.items()
        if isinstance(item, h5py.Dataset) and item.shape and not (item.is_virtual or item.external)
    }


def _attribute(matrix: Any, name: str) -> str:
    return "".join(_labels(np.atleast_1d(matrix.attrs.get(name, ""))))


def _values(matrix: Any, name: str) -> Floats:
    """NaN where a cell has the value that the matrix's attribute `NA` reserves for "none"."""
    from h5py import h5z

    plist = matrix.id.get_create_plist()
    for code, *_, method in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5z.filter_avail(code):
            remedy = "save it with zlib, as OMX requires, or without compression"
            raise bad_file(f"is compressed with {quote(method.decode(errors='replace'))}; {remedy}", name)
    values = np.asarray(matrix[()])
    missing = np.atleast_1d(matrix.attrs.get("NA", []))
    with suppress(ValueError, TypeError):  # it is no number
        return np.where(
            np.isin(values, missing.astype(values.dtype if values.dtype.kind == "f" else float)),
            np.nan,
            values,
        )
    return values.astype(float)


def _labels(values: Any) -> list[str]:
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()]
    return without_decimals([text.strip() for text in texts])


def _timed(
    volumes: dict[str, Floats], classes: dict[str, str], chosen: dict[str, str], name: str, findings: Findings
) -> list[Matrix]:
    matrices = {}
    among_times = any(
        _PERIOD.fullmatch(key[:100].lower()) and not _YEARS.fullmatch(key[:100]) for key in volumes
    )
    for key, volume in volumes.items():
        if np.isnan(volume).any():
            findings.default(f"took the empty cells of matrix {quote(key)} as no trips", name)
        if len(unfit := np.argwhere((volume < 0) | (volume > 1e9))):
            row, column = unfit[0]
            cell = f"{volume[row, column]:g} trips in row {row + 1}, column {column + 1}"
            remedy = "correct it or, if that value means none, give it as the matrix's attribute NA"
            raise bad_file(f"matrix {quote(key)} has {cell}; {remedy}", name)
        label = (chosen.get(key) or key)[:100].lower().replace(" - ", "-").replace(" ", "_")
        period, parts = None, _PERIOD.fullmatch(re.sub(r"(?<!\d)(\d:)", r"0\1", label))
        if parts and not among_times and _YEARS.fullmatch(label):
            # 2019_2020 are years, but 1900_2000 may be an hour.
            parts = parts if {parts[2][2:], parts[3][2:]} <= {"00", "15", "30", "45"} else None
            took = "times of day" if parts else "years, not as times of day"
            remedy = "`matrices` under [prior] in scenario.toml can give its period"
            findings.warn(f"took the numbers in the name of matrix {quote(key)} as {took}; {remedy}", name)
        if parts:
            try:
                period = parse_time_of_day(parts[2]) % DAY_S, parse_time_of_day(parts[3]) or DAY_S
            except ValueError:
                raise bad_file(f"matrix {quote(key)} has no such time; name it as 0700_0800", name) from None
        elif chosen.get(key):
            raise bad_file(
                f'{quote(chosen[key])} under [prior] is not a period; write it as "07:00-09:00"', name
            )
        matrices[key] = Matrix(np.nan_to_num(volume), period, parts[1] or "" if parts else "", classes[key])
    untimed = [key for key, matrix in matrices.items() if matrix.period is None]
    if len(matrices) > 1 and untimed and not chosen:
        remedy = "list those of motor vehicles' trips as `matrices` under [prior] in scenario.toml"
        remedy += ", or end each name with its period, as trips_0700_0800"
        raise bad_file(f"it is unclear what matrix {some(untimed, 30)} holds; {remedy}", name)
    kinds = {(matrix.period, matrix.day, matrix.vehicle_class) for matrix in matrices.values()}
    if len(kinds) < len(matrices):
        (findings.default if chosen else findings.warn)("added up the matrices that share a period", name)
    return list(matrices.values())

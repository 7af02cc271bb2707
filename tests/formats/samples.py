"""A scenario small enough to check by eye: zone A to a fork, then on to zone B or zone C."""

import io
import zipfile
from datetime import datetime
from functools import cache

import pytest

from odnow.formats.findings import BadFiles, Findings
from odnow.formats.limits import NO_LIMITS
from odnow.formats.readings import parse_readings
from odnow.formats.scenario import load_scenario

SETTINGS = 'name = "fork"\ntimezone = "Europe/Amsterdam"\nobservation_seconds = 60\ndeparture_seconds = 300\n'
NODES = """node_id,x_coord,y_coord,node_type,zone_id
1,0,0,centroid,A
2,1000,0,,
3,3000,0,centroid,B
4,1000,1500,centroid,C
"""
LINK_HEADER = "link_id,from_node_id,to_node_id,directed,length,lanes,free_speed,capacity"
LINK_ROWS = ("1,1,2,true,1,2,72,1800", "2,2,3,true,2,2,72,1800", "3,2,4,true,1.5,1,54,900")
PRIOR_HEADER = "o_zone_id,d_zone_id,start,end,volume"
SIX = int(datetime.fromisoformat("2026-03-10T06:00+01:00").timestamp())


def lines(*rows):
    return "\n".join(rows) + "\n"


FORK = {
    "scenario.toml": SETTINGS,
    "config.csv": "long_length,speed\nkm,kph\n",
    "node.csv": NODES,
    "link.csv": lines(LINK_HEADER, *LINK_ROWS),
    "detector.csv": "detector_id,link_id,position\nD1,1,0.5\nD2,2,0.25\n",
    "prior.csv": lines(PRIOR_HEADER, "A,B,06:00,07:00,600", "A,C,06:00,07:00,120"),
}


def fork_files(files=None, **tables):
    """The fork's files with some replaced, or removed by None. `link=` stands for link.csv."""
    changed = FORK | (files or {}) | {f"{name}.csv": text for name, text in tables.items()}
    return {name: c.encode() if isinstance(c, str) else c for name, c in changed.items() if c is not None}


def zipped(files, folder=""):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(folder + name), content, zipfile.ZIP_DEFLATED)  # with no date
    return buffer.getvalue()


def write_fork(folder, files=None, **tables):
    for name, content in fork_files(files, **tables).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def load(files=None, settings="", limits=NO_LIMITS, **tables):
    """The scenario, and the text of its findings."""
    findings = Findings()
    files = {"scenario.toml": SETTINGS + settings} | (files or {})
    scenario = load_scenario(zipped(fork_files(files, **tables)), findings, limits)
    return scenario, "\n".join(map(str, findings))


def refusal(files=None, **changes):
    with pytest.raises(BadFiles) as caught:
        load(files, **changes)
    return str(caught.value)


@cache
def fork():
    return load()[0]


def post(body, scenario=None, content_type="", **options):
    body = body.encode() if isinstance(body, str) else body
    return parse_readings(body, content_type, scenario or fork(), **options)


def rows(readings, *measures):
    """(source, start, end, measures...) with times in seconds after six o'clock, and None for NaN."""
    values = [
        [None if v != v else round(v, 6) for v in getattr(readings, m).tolist()]
        for m in measures or ["count"]
    ]
    ids = [readings.source_ids[source] for source in readings.source]
    return list(
        zip(ids, (readings.start - SIX).tolist(), (readings.end - SIX).tolist(), *values, strict=True)
    )


def datex_v2(*sites, payload="MeasuredDataPublication"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" '
        f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><payloadPublication xsi:type="{payload}">\n'
        f"{lines(*sites)}</payloadPublication></d2LogicalModel>"
    )


def flow(rate, error=False):
    flag = "<dataError>true</dataError>" * error
    return f"<vehicleFlow>{flag}<vehicleFlowRate>{rate}</vehicleFlowRate></vehicleFlow>"


def speed(kph):
    return f"<averageVehicleSpeed><speed>{kph}</speed></averageVehicleSpeed>"


def site(name, *values, version=1, time="2026-03-10T05:00:00Z"):
    measured = "".join(
        f'<measuredValue index="{index}"><measuredValue>'
        f"<basicData>{value}</basicData></measuredValue></measuredValue>"
        for index, value in enumerate(values, 1)
    )
    return (
        f'<siteMeasurements><measurementSiteReference id="{name}" version="{version}"/>'
        f"<measurementTimeDefault>{time}</measurementTimeDefault>{measured}</siteMeasurements>"
    )


def site_table(name, *channels):
    """From (lane, value type, vehicle type) for each index."""
    tag = "measurementSpecificCharacteristics"
    described = "".join(
        f'<{tag} index="{index}"><{tag}><period>60</period><specificLane>{lane}</specificLane>'
        f"<specificMeasurementValueType>{kind}</specificMeasurementValueType><specificVehicleCharacteristics>"
        f"<vehicleType>{vehicles}</vehicleType></specificVehicleCharacteristics></{tag}></{tag}>"
        for index, (lane, kind, vehicles) in enumerate(channels, 1)
    )
    record = f'<measurementSiteRecord id="{name}" version="1">{described}</measurementSiteRecord>'
    return datex_v2(record, payload="MeasurementSiteTablePublication")


def loops(*intervals):
    """SUMO's output, from (id, begin, vehicles, m/s)."""
    return lines(
        "<detector>",
        *(
            f'<interval begin="{begin}" end="{begin + 30}" id="{name}" nVehContrib="{count}" '
            f'flow="{count * 120}" '
            f'occupancy="5.00" speed="99" harmonicMeanSpeed="{mps}" nVehEntered="{count + 1}"/>'
            for name, begin, count, mps in intervals
        ),
        "</detector>",
    )


def workbook(**sheets):
    """An .xlsx file, from the rows of each sheet."""
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()

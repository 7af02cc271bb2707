"""Tables without any description: each is read right, or refused or warned of with its cause."""

import json

import pytest

from odnow.formats.findings import BadFiles, Findings
from odnow.formats.readings import read_readings
from tests.formats.samples import fork, lines, load, post, rows

HEADER = "detector_id,start,count"
DAY = "2026-03-10"
QUARTERS = [("D1", 0, 900, 30), ("D1", 900, 1800, 20), ("D1", 1800, 2700, 40), ("D1", 2700, 3600, 10)]
COUNTS = [count for *_, count in QUARTERS]
STARTS, ENDS = ("06:00", "06:15", "06:30", "06:45"), ("06:15", "06:30", "06:45", "07:00")
LAST_MINUTES = ("06:14", "06:29", "06:44", "06:59")


def table(header, row, *columns, scale=1):
    values = zip([count * scale for count in COUNTS], *columns, strict=True)
    return lines(header, *(row.format(*times, n=count, day=DAY) for count, *times in values))


def said(parsed):
    return "\n".join([*parsed.notes, *(each.reason for each in parsed.rejected)])


LAYOUTS = {
    "a row of units": table("detector_id,start,volume\n,,veh/h", "D1,{day} {},{n}", STARTS, scale=4),
    "units in brackets": table("id,time,flow\n[-],[-],[veh/h]", "D1,{day} {},{n}", STARTS, scale=4),
    "a unit in the heading": table("Site,Time,Flow (veh/h)", "D1,{day} {},{n}", STARTS, scale=4),
    "a unit in the name": table("id,start,volume_vph", "D1,{day} {},{n}", STARTS, scale=4),
    "a column of units": table(f"{HEADER},unit", "D1,{day} {},{n},veh/h", STARTS, scale=4),
    "last minutes": table("detector_id,time,volume", "D1,{day} {},{n}", LAST_MINUTES),
    "last seconds": table(HEADER, "D1,{day} {}:59,{n}", LAST_MINUTES),
    "only ends": table("detector_id,date,end_time,count", "D1,{day},{},{n}", ENDS),
    "ends at the last minute": table("id,date,start,end,count", "D1,{day},{},{},{n}", STARTS, LAST_MINUTES),
    "a period in a cell": table("id,date,time,count", "D1,{day},{} - {},{n}", STARTS, ENDS),
    "a dated period": table(HEADER, "D1,{day} {}-{},{n}", STARTS, ENDS),
    "a date in parts": table("id,Year,Month,Day,Hour,Minute,count", "D1,2026,3,10,6,{},{n}", (0, 15, 30, 45)),
    "a date at midnight": table(
        "id,timestamp,hour,minute,count", "D1,{day} 00:00:00,6,{},{n}", (0, 15, 30, 45)
    ),
    "times as numbers": table("id,date,time,count", "D1,20260310,{},{n}", (600, 615, 630, 645)),
    "times kept as text": table("id,date,time,count", 'D1,{day},="06{}",{n}', ("00", "15", "30", "45")),
    "UTC in the heading": table("id,time_utc,count", "D1,{day} 05:{},{n}", ("00", "15", "30", "45")),
    "a column for each detector": table("timestamp,D1,D7,D8,Total", "{day} {},{n},3,1,99", STARTS),
    "the same under any first heading": table("Zeit;D1", "{day} {};{n}", STARTS) + "Total;100\n",
    "a column for each time": f"id,date,{','.join(STARTS)},Total\nD1,{DAY},30,20,40,10,100\n",
    "a column for each period": lines(
        "id,date,6:00-6:15AM,6:15-6:30AM,6:30-6:45AM,6:45-7:00AM", f"D1,{DAY},30,20,40,10"
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_table_that_says_what_it_means_needs_no_description(name):
    parsed = post(LAYOUTS[name])
    assert (rows(parsed.readings), parsed.rejected) == (QUARTERS, ())


def test_a_time_with_its_offset_is_not_taken_for_a_period():
    assert rows(post(lines(HEADER, "D1,2026-03-10 00:00-05:00,5")).readings) == [("D1", 0, 60, 5)]


def test_a_wide_table_of_numbered_detectors_is_not_taken_for_pems():
    scenario, _ = load(detector="detector_id,link_id\n1,1\n2,2\n3,3\n")
    parsed = post(lines("timestamp,1,2,3,4", f"{DAY} 06:00,3,1,0,9", f"{DAY} 06:01,2,0,2,9"), scenario)
    assert (parsed.readings.count.tolist(), parsed.foreign) == ([3, 1, 0, 2, 0, 2], 1)
    with pytest.raises(BadFiles, match="the header lacks"):
        post(lines(f"{DAY} 06:00,1,53,50,9", f"{DAY} 06:01,2,48,49,9"), scenario)


@pytest.mark.parametrize("total", ["Total", "all lanes", "Total NB", "Querschnitt", "0", ""])
def test_a_row_of_totals_is_not_added_to_its_lanes(total):
    parts = [
        f"D1,{DAY} {time},{lane},{n}"
        for time, count in zip(STARTS, COUNTS, strict=True)
        for lane, n in (("1", 4), (total, count), ("2", count - 4))
    ]
    assert rows(post(lines("detector_id,start,lane,count", *parts)).readings) == QUARTERS


@pytest.mark.parametrize(("count", "doubted"), [(50, True), (51, False)])
def test_a_row_whose_lane_was_lost_does_not_replace_the_other_lanes_in_silence(count, doubted):
    parts = f"D1,{DAY} 06:00,,{count}", f"D1,{DAY} 06:00,2,51", f"D1,{DAY} 06:01,,40"
    notes = post(lines("detector_id,start,lane,count", *parts)).notes
    assert any("1 row without a lane" in note for note in notes) == doubted


def test_a_lane_that_is_flagged_makes_the_sum_unknown():
    parsed = post(lines(f"{HEADER},lane,status", f"D1,{DAY} 06:00,5,1,ok", f"D1,{DAY} 06:00,0,2,faulty"))
    assert not len(parsed.readings)
    assert "a lane is missing" in said(parsed)


BOTH_WAYS = lines(f"{HEADER},direction", f"D1,{DAY} 06:00,12,E", f"D1,{DAY} 06:00,5,W")


@pytest.mark.parametrize(
    ("detectors", "expected"),
    [("D1,1,EB", [("D1", 12)]), ("D1,1,265", [("D1", 5)]), ("D1:E,1,\nD1:W,2,", [("D1:E", 12), ("D1:W", 5)])],
)
def test_the_direction_of_a_row_is_matched_to_detector_csv(detectors, expected):
    scenario, _ = load(detector=lines("detector_id,link_id,direction", detectors))
    assert [(name, count) for name, *_, count in rows(post(BOTH_WAYS, scenario).readings)] == expected


@pytest.mark.parametrize(
    ("column", "values", "counts"),
    [
        ("direction", "EW", (12, 5)),
        ("direction", "12", (5, 5)),
        ("class", "AB", (5, 5)),
        ("Art", "AB", (7, 5)),
    ],
)
@pytest.mark.parametrize("as_json", [False, True])
def test_rows_that_differ_in_an_ignored_column_are_refused_by_its_name(column, values, counts, as_json):
    given = [
        {"id": "D1", "start": f"{DAY} 06:00", "count": n, column: v}
        for v, n in zip(values, counts, strict=True)
    ]
    text = lines(",".join(given[0]), *(",".join(map(str, row.values())) for row in given))
    parsed = post(json.dumps(given) if as_json else text)
    assert not len(parsed.readings)
    assert [(each.column, repr(column) in each.reason) for each in parsed.rejected] == [(column, True)] * 2


def test_repeats_with_a_row_number_count_once_and_are_told_of():
    parsed = post(lines(f"{HEADER},row", f"D1,{DAY} 06:00,5,1", f"D1,{DAY} 06:00,5,2"))
    assert parsed.readings.latest().count.tolist() == [5]
    assert "differ only in 'row'" in said(parsed)


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("status", "valid", "Invalid"), ("is_valid", "1", "0"), ("error", "N", "Y")]
)
def test_rows_flagged_in_plain_words_are_left_out(column, good, bad):
    parsed = post(lines(f"{HEADER},{column}", f"D1,{DAY} 06:00,5,{good}", f"D1,{DAY} 06:01,1,{bad}"))
    assert (parsed.readings.count.tolist(), parsed.rejected[0].column) == ([5], column)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("qc_flag", "3", "may mark invalid counts"),
        ("speed_status", "invalid", "may mark invalid counts"),
        ("Zustand", "ungültig", "may mark invalid counts"),
        ("vehicle_class", "truck", "only some of the vehicles"),
        ("direction", "W", "direction of the detector's link"),
        ("direction", "Both", "of both directions"),
        ("unit", "pcu", "another unit"),
        ("interval_minutes", "15", "how long a reading lasts"),
        ("timezone", "UTC", "another time zone"),
    ],
)
def test_an_ignored_column_that_could_change_the_meaning_is_warned_of(column, value, cause):
    parsed = post(lines(f"{HEADER},{column}", f"D1,{DAY} 06:00,5,{value}"))
    (note,) = parsed.notes
    assert len(parsed.readings) == 1
    assert note.startswith(f"column {column}:")
    assert cause in note


@pytest.mark.parametrize(
    ("header", "row"),
    [("id,date,time,count", "D1,{day},{hour:02}:00,{n}"), ("id,date,hour,count", "D1,{day},{hour},{n}")],
)
def test_hours_from_1_to_24_run_from_midnight_to_midnight(header, row):
    body = lines(header, *(row.format(day=DAY, hour=hour, n=hour % 7) for hour in range(1, 25)))
    assert rows(post(body).readings) == [("D1", (h - 7) * 3600, (h - 6) * 3600, h % 7) for h in range(1, 25)]


def test_numbered_slots_fill_the_day():
    body = lines("id,date," + ",".join(f"V{n:02}" for n in range(96)), f"D1,{DAY}," + ",".join(["7"] * 96))
    assert rows(post(body).readings) == [("D1", 900 * (n - 24), 900 * (n - 23), 7) for n in range(96)]


def test_a_date_and_an_hour_last_an_hour_even_alone():
    assert rows(post(lines("detector_id,date,hour,count", f"D1,{DAY},6,900")).readings) == [
        ("D1", 0, 3600, 900)
    ]


@pytest.mark.parametrize("column", ["date", "start"])
def test_a_date_without_a_time_lasts_its_day(column):
    parsed = post(lines(f"detector_id,{column},count", "D1,2026-03-28,9000", "D1,2026-03-29,8000"))
    assert (parsed.readings.end - parsed.readings.start).tolist() == [24 * 3600, 23 * 3600]
    assert "lasts a day" in said(parsed)


def test_too_few_readings_to_show_their_period_follow_the_others_or_are_warned_of():
    lone = f"D2,{DAY} 06:00,9\nD2,{DAY} 06:15,9\n"
    assert rows(post(table(HEADER, "D1,{day} {},{n}", STARTS) + lone).readings)[-1] == ("D2", 900, 1800, 9)
    assert "though they are 900 s apart" in said(post(f"{HEADER}\n{lone}"))


def minutes(*counts, name="D1", more=""):
    return [f"{name},{DAY} 06:{minute:02},{count}{more}" for minute, count in enumerate(counts)]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lines(HEADER, *minutes(1200, 1100, 1300)), "hourly rates"),
        (lines(HEADER, *minutes(*[20, 22] * 10, 65535)), "a code for missing data"),
        (lines(HEADER, *minutes(*range(5000, 5200, 20))), "running totals"),
        (lines(HEADER, *minutes(10, 20, 31, 45, 3, 15, 24, 36, 47)), "running totals"),
        (lines(f"{HEADER},speed", *minutes(*[9] * 12, more=",116")), "speed_unit"),
        (lines(HEADER, *minutes(950, "1.200")), "thousands"),
        (lines(f"{HEADER},end", *minutes(9, 9, more=f",{DAY} 06:30")), "starts within"),
    ],
)
def test_counts_that_no_road_gives_are_kept_and_questioned(body, cause):
    parsed = post(body)
    assert (len(parsed.readings), cause in said(parsed)) == (body.count("\n") - 1, True)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lines("Flows in veh/h", HEADER, *minutes(9)), "`counts_are`"),
        (lines(HEADER, ",,pcu/h", *minutes(9)), "`counts_are`"),
        (lines(HEADER, ",,veh/h/lane", *minutes(9)), "those of all lanes"),
        (lines("# period ending", HEADER, *minutes(9)), "`times_are`"),
        (lines("Two-way counts", HEADER, *minutes(9)), "a count for each direction"),
        (lines("Mean speeds", "time,D1", f"{DAY} 06:00,80"), "taken as counts"),
        (lines(f"{HEADER},lane", *minutes(9, more=",NB1"), *minutes(8, more=",SB1")), "both directions"),
        (lines(f"{HEADER},count_eb,count_wb", *minutes(9, more=",5,4")), "both directions"),
        (lines(f"{HEADER},lane,dir", *minutes(9, more=",1,N"), *minutes(8, more=",2,S")), "differ in 'dir'"),
        (lines("id,date,start,count", f"D1,{DAY},2026-06-02 06:00,5"), "beside the time"),
        (lines("id,date,start,count", "D1,260310,06:00,5"), "date_order"),
        (lines(HEADER, *(row for at, row in enumerate(minutes(*[1] * 30)) if at % 3)), "absent_is_zero"),
        (lines("id,date,hour,count", f"D1,{DAY},1,5", f"D1,{DAY},2,4"), "the hour that ends at 01:00"),
        (lines("id,time,speed", *(f"D1,{DAY} 06:00:{s:02},50" for s in (3, 11, 12, 40, 55))), "one vehicle"),
    ],
)
def test_signs_of_another_meaning_are_told_of(body, cause):
    assert cause in said(post(body))


@pytest.mark.parametrize(
    "seconds", [range(0, 3600, 300), range(32_400, 33_600, 300), range(1800, 3000, 300), [32_400]]
)
def test_seconds_since_midnight_are_neither_clock_times_nor_dates(seconds):
    parsed = post(lines("id,date,time,count", *(f"D1,{DAY},{second},5" for second in seconds)))
    assert (len(parsed.readings), 'time_unit = "seconds"' in said(parsed)) == (0, True)


def test_one_mistyped_clock_time_costs_only_its_row():
    parsed = post(table("id,date,time,count", "D1,{day},{},{n}", (600, 615, 6300, 645)))
    assert (parsed.readings.count.tolist(), [each.row for each in parsed.rejected]) == ([30, 20, 10], [4])


def test_a_lane_whose_time_cannot_be_read_is_still_missed():
    parsed = post(lines(f"{HEADER},lane", f"D1,{DAY} 06:00,5,1", "D1,soon,6,2"))
    assert (len(parsed.readings), "a lane is missing" in said(parsed)) == (0, True)


def test_a_year_without_a_month_is_refused_as_such():
    scenario, _ = load(settings='[sources.a]\nyear = "y"\nday = "n"')
    assert "without its month" in said(post("id,y,n,hour,count\nD1,26,69,6,5", scenario))


def test_a_stated_period_that_is_shorter_than_the_spacing_is_questioned():
    scenario, _ = load(detector="detector_id,link_id,period_seconds\nD1,1,60\n")
    assert "last 60 s but are 900 s apart" in said(post(table(HEADER, "D1,{day} {},{n}", STARTS), scenario))


def test_lost_rows_of_a_busy_road_are_not_taken_for_zeros():
    assert not said(post(lines(HEADER, *(row for at, row in enumerate(minutes(*[9, 3] * 15)) if at % 3))))


def test_a_star_is_a_missing_count():
    parsed = post(lines("time,D1,D2", f"{DAY} 06:00,7,*"))
    assert (rows(parsed.readings), [each.garbled for each in parsed.rejected]) == (
        [("D1", 0, 60, 7)],
        [False],
    )


TWO_WAY = "link_id,from_node_id,to_node_id,directed,length\n1,1,2,false,1\n2,2,3,true,1\n3,2,4,true,1\n"


@pytest.mark.parametrize(("east", "west"), [("EB", "WB"), ("80", "275"), ("NE", "SW")])
def test_opposite_headings_on_a_two_way_link_are_its_two_directions(east, west):
    detectors = lines("detector_id,link_id,heading,position", f"D1,1,{west},0.25", f"D2,1,{east},0.25")
    scenario, _ = load(link=TWO_WAY, detector=detectors)
    assert [scenario.network.links.ids[link] for link in scenario.detectors.link] == ["1:reverse", "1"]
    assert scenario.detectors.position.tolist() == [0.75, 0.25]


def test_a_heading_across_a_two_way_link_is_questioned():
    assert "D1 is across" in load(link=TWO_WAY, detector="detector_id,link_id,heading\nD1,1,N\n")[1]


def test_a_title_without_such_signs_is_only_noted():
    assert len(post(lines("Counts and speeds (km/h)", HEADER, *minutes(9))).notes) == 1


def test_ordinary_counts_are_not_questioned():
    assert post(lines(f"{HEADER},speed", *minutes(*[20, 31, 25, 70] * 4, more=",66"))).notes == ()


def test_one_count_given_to_both_directions_is_warned_of():
    scenario, told = load(link=TWO_WAY, detector="detector_id,link_id\nD1,1\nD2,1:reverse\n")
    counts = (20, 31, 25, 22, 19, 28)
    assert "both directions" in said(
        post(lines(HEADER, *minutes(*counts), *minutes(*counts, name="D2")), scenario)
    )
    assert "both directions" not in told
    assert "for one direction only: D1" in load(link=TWO_WAY)[1]


def read(tmp_path, *texts):
    paths, findings = [tmp_path / f"{number}.csv" for number in range(len(texts))], Findings()
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    read_readings(paths, fork(), findings)
    return list(map(str, findings))


def test_a_long_gap_is_told_of(tmp_path):
    (warning,) = read(tmp_path, lines(HEADER, f"D1,{DAY} 06:00,5"), lines(HEADER, "D1,2026-03-15 06:01,5"))
    assert f"1 gap of 5.0 days, from {DAY}T06:01:00+01:00 to 2026-03-15T06:01:00+01:00" in warning


def test_one_missing_setting_gives_one_error_for_all_rows_and_files(tmp_path):
    text = lines(HEADER, *minutes(*[5] * 40)).replace(DAY, "10/03/2026")
    with pytest.raises(BadFiles) as caught:
        read(tmp_path, text, text.replace("10/", "11/"))
    (error,) = map(str, caught.value.findings)
    assert all(part in error for part in ("date_order", "40 like this", "line 2", "1.csv"))

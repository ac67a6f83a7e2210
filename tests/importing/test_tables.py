"""Tables in the layouts and spellings that systems and people save."""

import gzip
import io
import re
import tarfile
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from espi.ingest import sources
from espi.ingest.tables import readings as table_reader
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, at, nightly, usage
from tests.support.feeds import Reading
from tests.support.world import warnings_of

ZONE = ("--timezone", "America/Chicago")
FIRST = at("2024-01-15T00:00-06:00")
USE = [Reading(FIRST + place * 900, 900, value) for place, value in enumerate((1250, 500, 2000))]
EXPORT = [each._replace(value=100, flow=19) for each in USE]
TIMES = (("00:00", "00:15", "1.25"), ("00:15", "00:30", "0.5"), ("00:30", "00:45", "2"))


def table(header, row, rows=TIMES):
    return "\n".join([header, *(row.format(*each) for each in rows)]) + "\n"


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(**members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return saved.getvalue()


def tarred(content):
    saved, member = io.BytesIO(), tarfile.TarInfo("day.csv")
    member.size = len(content)
    with tarfile.open(fileobj=saved, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return saved.getvalue()


CLEAN = table("meter,start,duration,value,unit", "M1,2024-01-15T{0}:00-06:00,900,{2},kWh")
LAYOUTS = {
    "nightly": CLEAN,
    "nightly with ends": table("meter,start,end,value,unit", "M1,2024-01-15T{0}-06:00,2024-01-15T{1}-06:00,{2},kWh"),
    "epoch seconds": nightly(*(("M1", each.start, 900, each.value, "Wh") for each in USE)),
    "title and total rows": 'Usage report\nAccount,0042\nAddress,"1 Elm St, Town"\n\n'
    + table("Start,kWh", "2024-01-15 {0},{2}")
    + "\nTotal,3.75\n",
    "date and time apart": table("Date,Start Time,End Time,Usage (kWh)", "01/15/2024,{0},{1},{2}"),
    "a range in one cell": table("Period,Usage(Real energy in kilowatt-hours)", "2024-01-15 {0} to 2024-01-15 {1},{2}"),
    "a range of times": table("Date,Time,kWh", "15 Jan 2024,{0} - {1},{2}"),
    "ends only": table("Interval Ending,kWh", "15-01-2024 {1},{2}"),
    "an end time only": table("Date,End Time,kWh", "2024-01-15,{1},{2}"),
    "ends that count their last minute": table("Date,Start Time,End Time,kWh", "2024-01-15,{0},{1},{2}")
    .replace(":15,1.", ":14,1.")
    .replace(":30,0.", ":29,0.")
    .replace(":45,2", ":44,2"),
    "an offset in the header": table("Time (UTC+01:00),kWh", "2024-01-15 {0},{2}").replace(" 00:", " 07:"),
    "a zone in a title": "Time zone: Europe/Paris\n" + table("Time,kWh", "2024-01-15 {0},{2}").replace(" 00:", " 07:"),
    "a zone in a column": table("Time,UTC Offset,kWh", "2024-01-15 {0},-05:00,{2}").replace(" 00:", " 01:"),
    "a row of units": table("Start,Usage\n,kWh", "2024-01-15 {0},{2}"),
    "a column for AM and PM": table("Date,Time,AM/PM,kWh", "2024-01-15,{0},AM,{2}").replace(",00:", ",12:"),
    "a spreadsheet's day numbers": table("Date,Time,kWh", "45306,{0},{2}"),
    "durations in hours": table("Start,Duration (hours),kWh", "2024-01-15 {0},0.25,{2}"),
    "a missing reading written as zero": table("Start,kWh,Status", "2024-01-15 {0},{2},")
    + "2024-01-15 00:45,0,missing\n",
    "newest first": table("Timestamp,kWh", "2024-01-15 {0},{2}", TIMES[::-1]),
    "a 12-hour clock": table("Date/Time,Consumption kWh", '"Jan 15, 2024 {0} AM",{2}').replace(" 00:", " 12:"),
    "durations in minutes": table("Start,Duration,kWh", "2024-01-15 {0},15,{2}"),
    "times in UTC": table("Time (UTC),kWh", "2024-01-15 {0},{2}").replace(" 00:", " 06:"),
    "a unit run into its header": table("Start,UsagekWh", "2024-01-15 {0},{2}"),
    "a word in k before the unit": table("Start,PeakWh", "2024-01-15 {0},{2}e3"),
    "a unit in three words": table("Start,Usage in Kilo Watt Hours", "2024-01-15 {0},{2}"),
    "times of day headed Interval": table("Usage date,Interval,kWh", "1/15/2024,{0},{2}"),
    "year, month and day apart": table("Year,Month,Day,Time,kWh", "2024,1,15,{0},{2}"),
    "a bill's amount and a forecast": table("Start,kWh,Amount,Forecast kWh", "2024-01-15 {0},{2},9,9"),
    "hot water that is electricity": table("Start,Hot water (kWh)", "2024-01-15 {0},{2}"),
    "colour codes": CLEAN.replace("kWh", "\x1b[31mkWh\x1b[0m"),
    "the unit in each cell": table("Start,Usage", "2024-01-15 {0},{2} kWh"),
    "blank cells": CLEAN + "M1,2024-01-15T00:45:00-06:00,900,,kWh\nM1,2024-01-15T01:00:00-06:00,900,-,kWh\n,,,,\n",
    "a repeated header": CLEAN.replace("M1,2024-01-15T00:30", "meter,start,duration,value,unit\nM1,2024-01-15T00:30"),
    "a float's noise": CLEAN.replace("0.5,", "0.50000000000000011,"),
    "upper case and padding": CLEAN.upper().replace(",", " ,\u00a0"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "Excel's separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "CR LF and a byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").rstrip(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": ("Relevé €\n" + CLEAN).encode("cp1252"),
    "xlsx": workbook(
        ["My use"],
        ["Start", "kWh"],
        *([datetime.fromisoformat(f"2024-01-15 {start}"), float(value)] for start, _, value in TIMES),
    ),
    "xlsx with date and time apart": workbook(
        ["Date", "Time", "kWh"],
        *([date(2024, 1, 15), time.fromisoformat(start), float(value)] for start, _, value in TIMES),
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(day_csv=CLEAN, view_html="<html>"),
    "tar": tarred(CLEAN.encode()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_readings_as_the_clean_table(world, layout):
    world.load(LAYOUTS[layout], "--customer", world.customer(), *ZONE)
    assert world.export().readings == USE


@pytest.mark.parametrize(
    "content",
    [
        table("Start,Import (kWh),Export (kWh)", "2024-01-15 {0},{2},0.1"),
        table(
            "Start,Read Type,Read Value",
            "2024-01-15 {0},Active Import (kWh),{2}\n2024-01-15 {0},Active Export (kWh),0.1",
        ),
        table("start,value,unit,direction", "2024-01-15 {0},{2},kWh,forward\n2024-01-15 {0},100,Wh,reverse"),
        table("Start,kWh", "2024-01-15 {0},{2}") + table("Received", "2024-01-15 {0},0.1"),
        table("Start,kWh from utility,Excess kWh", "2024-01-15 {0},{2},0.1"),
        table("Start,Channel,kWh", "2024-01-15 {0},E1,{2}\n2024-01-15 {0},B1,0.1"),
        "Export\n" + table("Start,kWh", "2024-01-15 {0},0.1") + "\nImport\n" + table("Start,kWh", "2024-01-15 {0},{2}"),
    ],
)
def test_import_and_export_as_columns_rows_or_sections(world, content):
    world.load(content, "--customer", world.customer(), *ZONE)
    assert world.export().readings == sorted(USE + EXPORT)


AUTUMN = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Start", list(enumerate(AUTUMN))),
        ("Start", list(enumerate(AUTUMN))[::-1]),
        ("Start", [(place, AUTUMN[place]) for place in (0, 1, 3, 2, 4, 5)]),
        ("End", list(enumerate([*AUTUMN[1:], "02:30"]))),
        ("End", list(enumerate(["01:00", "01:30", "02:00", "01:30", "02:00", "02:30"]))),
    ],
)
def test_the_repeated_autumn_hour_is_resolved_by_row_order(world, header, rows):
    world.load(table(f"{header},Wh", "2023-11-05 {1},{0}", rows), "--customer", world.customer(), *ZONE)
    assert world.export().readings == [
        Reading(at("2023-11-05T00:30-05:00") + place * 1800, 1800, place) for place in range(6)
    ]


@pytest.mark.parametrize("missing", ["", "2024-03-10 02:00,\n", "2024-03-10 02:00,0\n"])
def test_the_missing_spring_hour_is_no_error_and_no_gap(world, missing):
    report = world.load(
        f"Start,Wh\n2024-03-10 01:00,1\n{missing}2024-03-10 03:00,2\n2024-03-10 04:00,3\n",
        "--customer",
        world.customer(),
        *ZONE,
    )
    assert world.export().readings == [
        Reading(at("2024-03-10T01:00-06:00") + place * HOUR, HOUR, place + 1) for place in range(3)
    ]
    assert not report["gaps"]


@pytest.mark.parametrize(("two", "three"), [("2", ""), ("", "2"), ("2", "0"), ("0", "2"), ("2", "2")])
def test_the_end_of_the_hour_before_the_spring_change_may_have_either_name_but_not_both(world, two, three):
    content = table("End,Wh", "2024-03-10 0{0}:00,{1}", enumerate(("1", two, three, "3"), start=1))
    if two == three:
        assert "skipped this time" in world.refusal(content, "--customer", world.customer(), *ZONE)
        return
    world.load(content, "--customer", world.customer(), *ZONE)
    assert world.export().readings == [
        Reading(at("2024-03-10T00:00-06:00") + place * HOUR, HOUR, place + 1) for place in range(3)
    ]


def test_days_and_bills_follow_local_midnights(world):
    world.load("Date,gal\n2024-03-09,1\n2024-03-10,2\n2024-03-11,3\n", "--customer", world.customer(), *ZONE)
    assert [each.duration for each in world.export().readings] == [DAY, DAY - HOUR, DAY]
    bills = "Start Date,End Date,Usage (therms),Cost,Notes\n"
    bills += "2024-01-01,2024-01-31,6,$20.14\n2024-02-01,2024-02-29,7,$1.00,estimated\n"
    world.load(bills, "--customer", world.customer("bob"), *ZONE)
    exported = world.export("bob")
    assert [each.duration for each in exported.readings] == [31 * DAY, 29 * DAY]
    details = [
        (each.get("IntervalReading/cost"), each.get("IntervalReading/ReadingQuality/quality"))
        for each in exported.named("IntervalBlock")
    ]
    assert details == [("2014000", None), ("100000", "8")]


def test_named_months_are_calendar_months_and_gas_in_kwh_is_gas(world):
    content = "Month,Total gas (kWh)\nJan 2024,100\nFeb 2024,200\nMarch 2024,300\n"
    world.load(content, "--customer", world.customer(), *ZONE)
    exported = world.export()
    assert [each.duration for each in exported.readings] == [31 * DAY, 29 * DAY, 31 * DAY - HOUR]
    assert exported.one("UsagePoint").get("ServiceCategory/kind") == "1"


@pytest.mark.parametrize(
    ("header", "cost"), [("Cost (¢)", "12000"), ("$/kWh", None), ("Unit cost", None), ("Cost to date", None)]
)
def test_only_what_a_reading_cost_is_its_cost(world, header, cost):
    world.load(table(f"Start,kWh,{header}", "2024-01-15T{0}Z,1,12"), "--customer", world.customer())
    assert world.export().one("IntervalBlock").get("IntervalReading/cost") == cost


def test_a_blank_is_a_reported_gap(world):
    report = world.load(CLEAN.replace("0.5", ""), "--customer", world.customer())
    assert report["gaps"] == [{"meter": "M1", "start": "2024-01-15T06:15:00Z", "end": "2024-01-15T06:30:00Z"}]
    assert world.export().values == [1250, 2000]


def test_a_meter_that_turns_from_hourly_to_quarter_hourly_is_believed_over_its_duration_column(world):
    starts = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45", "03:00"]
    world.load(table("Start,Duration,Wh", "2024-01-15 {0},60,1", zip(starts)), "--customer", world.customer(), *ZONE)
    assert [each.duration for each in world.export().readings] == [HOUR] * 2 + [900] * 5


AMBIGUOUS = {
    "--date-order": (table("Start,Wh", "01/02/2024 {0},1"), ["mdy"], at("2024-01-02T00:00-06:00"), 1),
    "--decimal": (table("Start,Wh", '2024-01-15 {0},"1,250"'), ["point"], FIRST, 1250),
    "--unit": (table("Start,Usage", "2024-01-15 {0},2"), ["kWh"], FIRST, 2000),
    "--interval": ("Start,Wh\n2024-01-15 00:00,3\n", ["900"], FIRST, 3),
    "--columns": (table("Start,Peak kWh,Off-peak kWh", "2024-01-15 {0},1,2"), ["value=Peak kWh+3"], FIRST, 3000),
    "--section": (
        table("Start,Wh", "2024-01-15 {0},1") + table("Start,Wh", "2024-01-15 {0},4"),
        ["skip,forward"],
        FIRST,
        4,
    ),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguous_table_is_refused_with_the_option_that_settles_it(world, option):
    content, settled, start, value = AMBIGUOUS[option]
    assert option in world.refusal(content, "--customer", world.customer(), *ZONE)
    world.load(content, "--customer", "alice", *ZONE, option, *settled)
    assert world.export().readings[0] == Reading(start, 900, value)


def test_a_table_with_no_header_is_read_by_numbered_columns(world):
    content = table("", "{2},2024-01-15 {0}").lstrip()
    assert "--columns" in world.refusal(content, "--customer", world.customer(), *ZONE)
    world.load(content, "--customer", "alice", *ZONE, "--columns", "start=2,value=1", "--unit", "kWh")
    assert world.export().readings == USE


REFUSED = {
    "line 2: .*--timezone": table("Start,kWh", "2024-01-15 {0},{2}"),
    "line 3: 'half' is not a number": CLEAN.replace("0.5", "half"),
    "line 3: .* is not a date": CLEAN.replace("2024-01-15T00:15", "2024-02-31T00:15"),
    "line 3: 'soon' is not a date": CLEAN.replace("2024-01-15T00:15:00-06:00", "soon"),
    "line 2: 'furlongs' is not a known unit": CLEAN.replace("kWh", "furlongs"),
    "line 2: 'sideways' is not a direction": table("start,Wh,direction", "2024-01-15T{0}Z,1,sideways"),
    "line 2 and line 5 give different values": CLEAN + "M1,2024-01-15T06:00:00Z,900,9,kWh\n",
    "line 2 and line 5 overlap": CLEAN + "M1,2024-01-15T06:05:00Z,900,9,kWh\n",
    "line 2: the row has 3 cells": table("Start,kWh", "2024-01-15T{0}Z,1,25"),
    "line 4: the row is cut short": CLEAN[:-6],
    "line 2: the meter is rounded": CLEAN.replace("M1", "1.23457E+17"),
    "only ever rises": table(
        "Start,Reading (kWh)", "2024-01-15T{0}Z,{1}", [("00:00", 5001), ("01:00", 5003), ("02:00", 5004)]
    ),
    "line 2: a quote is opened": table("Start,kWh,Notes", "2024-01-15T{0}Z,1,").replace(",\n", ',"locked\n', 1),
    "line 2: .*1970 and 2200": "Start,kWh\n9999-12-31 23:00,1\n",
    "a factor or a rate": table("Start,Usage (gal x 10)", "2024-01-15T{0}Z,1"),
    "'Odometer gal' only ever rises": table(
        "Start,Odometer gal", "2024-01-15T{0}Z,500{1}", zip(AUTUMN[:3], "123", strict=True)
    ),
    "line 2: nothing tells whether the multiplier": table("Start,Wh,Power of ten", "2024-01-15T{0}Z,1,1"),
    "to the customer or from them": table("Start,kWh sold", "2024-01-15T{0}Z,1"),
    "line 2: 'Solar' may be all": table("Start,Type,kWh", "2024-01-15T{0}Z,Solar,1"),
    "line 3: the rows are for more than one account": table("Start,Account,kWh", "2024-01-15T{0}Z,A{2},1"),
    "whether the multiplier is applied": table("Start,kWh,Multiplier", "2024-01-15T{0}Z,1,40"),
    "time zone that could mean several": table("Start (EST),kWh", "2024-01-15 {0},1"),
    "all that is generated": table("Start,Production (kWh)", "2024-01-15T{0}Z,1"),
    "starts or ends its period": "Read Date (UTC),Days,Therms\n2025-02-14,30,50\n",
    "expands past the limit": zipped(bomb_csv=b"0" * 70_000_000),
    "nested more than 3 deep": gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLEAN.encode())))),
    "damaged or cut short": gzip.compress(CLEAN.encode())[:-12],
    "a line is longer": "x" * 3_000_000,
    r"\(second\.csv\), line 3": zipped(first_xml=usage([1]), second_csv=CLEAN.replace("0.5", "half")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refused_table_names_the_line_and_stores_nothing(world, cause):
    world.customer()
    before = store.contents("espi_import")
    assert re.search(cause, world.refusal(REFUSED[cause], "--customer", "alice"))
    assert store.contents("espi_import") == before


@pytest.mark.parametrize(
    ("written", "uom", "value"),
    [
        ("Watt hrs", 72, 2),
        ("kVAr hours", 73, 2000),
        ("Mega Watt hours", 72, 2_000_000),
        ("waterkGal", 128, 2000),
        ("Phase 1 kWh", 72, 2000),
        *((each, None, None) for each in ("milli Wh", "Million gallons", "1,000 gal", "10³ m³", "0.1 kWh", "L/s")),
    ],
)
def test_a_unit_in_a_header_is_read_with_its_multiple_or_not_at_all(world, written, uom, value):
    content = table(f'Start,"Usage ({written})"', "2024-01-15T{0}Z,2")
    if not uom:
        assert "a factor or a rate" in world.refusal(content, "--customer", world.customer())
        return
    world.load(content, "--customer", world.customer())
    assert world.export().total(uom) == 3 * value


def test_unknown_meters_are_listed_and_stored_only_if_skipped(world):
    world.roster("A1,M1,electricity,America/Chicago,,")
    content = nightly(*((meter, "2024-01-15 00:00", 900, 5, "Wh") for meter in ("M1", "M8", "M9")))
    assert re.search("M8, M9.*--skip-unknown-meters", world.refusal(content))
    assert not world.export("A1").readings
    assert world.load(content, "--skip-unknown-meters")["unknown_meters"] == ["M8", "M9"]
    assert world.export("A1").readings == [Reading(FIRST, 900, 5)]


def test_a_long_table_in_order_of_time_is_read_in_pieces(world, monkeypatch):
    monkeypatch.setattr(table_reader, "ROWS_AT_ONCE", 500)
    monkeypatch.setattr(sources, "BLOCK", 4096)
    world.roster(*(f"A{meter},M{meter},electricity,UTC,," for meter in range(3)))
    rows = [
        (f"M{meter}", T0 + step * 900, 900, f"{step}.{'5' * (step // 400)}", "kWh")
        for step in range(1000)
        for meter in range(3)
    ]
    assert world.load(nightly(*rows))["added"] == 3000
    assert world.export("A2").values == [step * 1000 + (0, 500, 550)[step // 400] for step in range(1000)]


def test_columns_that_are_left_out_are_reported(world):
    report = world.load(table("Start,kWh,Temperature", "2024-01-15 {0},{2},20"), "--customer", world.customer(), *ZONE)
    assert "temperature" in warnings_of(report)


@pytest.mark.parametrize("between", ["Meter Number: M2", "Usage for meter M2\nDate,Wh"])
def test_a_title_that_names_another_meter_begins_its_readings(world, between):
    world.roster("A,M1,,UTC,,", "B,M2,,UTC,,")
    world.load(
        f"Meter Number,M1,Account,A\nDate,Wh\n2024-01-15,1\n2024-01-16,2\n{between}\n2024-01-17,7\n2024-01-18,8\n"
    )
    assert (world.export("A").values, world.export("B").values) == ([1, 2], [7, 8])
    assert "--meter names another" in world.refusal(nightly(("M2", T0, HOUR, 1, "Wh")), "--meter", "M1")


def test_rows_labelled_as_registers_stay_apart_from_use(world):
    world.load(CLEAN, "--customer", world.customer())
    world.load(
        "Meter,Read Type,Timestamp,kWh\nM1,Register,2024-01-15T06:00Z,50100\nM1,Register,2024-01-16T06:00Z,50120\n"
    )
    assert [[each.value for each in series] for series in world.export().series().values()] == [
        [1250, 500, 2000],
        [50_100_000, 50_120_000],
    ]


def test_a_closing_midnight_cents_and_notes(world):
    rows = [("22:00", ""), ("23:00", "times in EST"), ("00:00", "")]
    world.load(
        table("Date,End Time,Wh,Cost (cents),Notes", "2024-01-15,{0},1,12,{1}", rows),
        "--customer",
        world.customer(),
        *ZONE,
    )
    exported = world.export()
    assert [each.start for each in exported.readings] == [FIRST + hour * HOUR for hour in (21, 22, 23)]
    assert (exported.one("IntervalBlock").get("IntervalReading/cost"), b"ReadingQuality" in exported.body) == (
        "12000",
        False,
    )

"""Times that end their intervals, and hours that are numbered."""

import json
import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from random import Random
from zoneinfo import ZoneInfo

import pytest
from django.core.management import CommandError

from espi.ingest import sources
from tests.importing.test_days import lines
from tests.importing.test_tables import FIRST, ZONE, workbook
from tests.support.documents import DAY, HOUR, at
from tests.support.feeds import SHARED, Reading
from tests.support.world import warnings_of

FAULTS = SHARED / "faults/inputs"
EXPECTED = json.loads((FAULTS / "expected.json").read_text()) if FAULTS.is_dir() else {}
CHICAGO = ZoneInfo("America/Chicago")


@pytest.mark.skipif(not EXPECTED, reason="the misread files are not beside this checkout")
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.endswith((".csv", ".xlsx"))])
def test_a_file_that_was_misread_gives_its_right_results(world, name):
    expected = EXPECTED[name]
    report = world.load(FAULTS / name, "--customer", world.customer(), *expected["options"])
    readings = world.export().readings
    totals = Counter()
    for reading in readings:
        totals[str(reading.uom)] += reading.value
    assert (len(readings), readings[0].start) == (expected["readings"], expected["first_start"])
    assert totals == {uom: Decimal(total) for uom, total in expected["totals"].items()}
    assert [each["total"] for each in report["read"]["series"]] == list(expected["totals"].values())
    if "served_under" in expected:
        assert world.app().on_paper("alice", expected["served_under"]).feed().readings == readings


def ends(form, *, first=FIRST, step=1800, count=48, zone=CHICAGO, short=0):
    """A row for each interval, with the time of its end. The values count from 1."""
    moments = (datetime.fromtimestamp(first + (place + 1) * step - short, zone) for place in range(count))
    return [[*moment.strftime(form).split(","), place + 1] for place, moment in enumerate(moments)]


def counted(first=FIRST, step=1800, count=48):
    return [Reading(first + place * step, step, place + 1) for place in range(count)]


STAMP = "%Y-%m-%d %H:%M"
ON_ONE_DATE = [["2024-01-15", *row] for row in ends("%H:%M")]
WHOLE_DAYS = {
    "to the next midnight": lines(["Timestamp", "Wh"], *ends(STAMP)),
    "newest first": lines(["Timestamp", "Wh"], *ends(STAMP)[::-1]),
    "hours as a program writes floats": lines(
        ["Date", "Hour", "Wh"], *(["2024-01-15", n * 1.0, n] for n in range(1, 49))
    ),
    "in no order": lines(["Timestamp", "Wh"], *ends(STAMP)[::2], *ends(STAMP)[1::2]),
    "date and time apart": lines(["Date", "Time", "Wh"], *ends("%d/%m/%Y,%H:%M")),
    "a 12-hour clock": lines(["Date", "Time", "AM/PM", "Wh"], *ends("%m/%d/%Y,%I:%M,%p")),
    "to 00:00 of the same date": lines(["Date", "Time", "Wh"], *ON_ONE_DATE),
    "to 00:00 of the same date, newest first": lines(["Date", "Time", "Wh"], *ON_ONE_DATE[::-1]),
    "to 24:00": lines(["Date", "Time", "Wh"], *ON_ONE_DATE[:-1], ["2024-01-15", "24:00", 48]),
    "with offsets": lines(["Timestamp", "Wh"], *ends("%Y-%m-%dT%H:%M%z")),
    "a local day in UTC": lines(["Timestamp", "Wh"], *ends("%Y-%m-%dT%H:%MZ", zone=UTC)),
    "a local day under a header in UTC": lines(["Time (UTC)", "Wh"], *ends(STAMP, zone=UTC)),
    "epoch seconds": lines(["Timestamp", "Wh"], *([each.start + 1800, each.value] for each in counted())),
    "with a duration": lines(["Timestamp", "Wh", "Duration"], *([*row, 1800] for row in ends(STAMP))),
    "last minutes": lines(["Timestamp", "Wh"], *ends(STAMP, short=60)),
    "last seconds": lines(["Timestamp", "Wh"], *ends(STAMP + ":%S", short=1)),
    "in another language": lines(["Datum", "Uhrzeit", "Wh"], *ends("%d.%m.%Y,%H:%M")),
    "xlsx": workbook(["Time", "Wh"], *([datetime.fromisoformat(when), value] for when, value in ends(STAMP))),
}


@pytest.mark.parametrize("layout", WHOLE_DAYS)
def test_times_that_show_they_are_ends_are_read_so_and_the_report_says_it(world, monkeypatch, layout):
    # So that the first rows do not tell all.
    monkeypatch.setattr(sources, "BLOCK", 256)
    report = world.load(WHOLE_DAYS[layout], "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted()
    assert "read as the ends of their intervals" in warnings_of(report)
    assert "end" in report["read"]["series"][0]["columns"]


@pytest.mark.parametrize(("midnight", "hours"), [("2024-03-09T00:00-06:00", 71), ("2023-11-04T00:00-05:00", 73)])
def test_ends_across_a_change_of_the_clocks_in_a_long_table_of_several_meters(world, monkeypatch, midnight, hours):
    monkeypatch.setattr(sources, "BLOCK", 1024)
    world.roster("A,M1,,America/Chicago,,", "B,M2,,America/Chicago,,")
    rows = ends(STAMP, first=at(midnight), step=HOUR, count=hours)
    world.load(lines(["Meter", "Time", "Wh"], *(["M1", *row] for row in rows[5:]), *(["M2", *row] for row in rows)))
    assert world.export("A").readings == counted(at(midnight), HOUR, hours)[5:]
    assert world.export("B").readings == counted(at(midnight), HOUR, hours)


@pytest.mark.parametrize(
    ("header", "rows", "options", "first", "said"),
    [
        ("Timestamp", ends(STAMP), ["--times", "start"], FIRST + 1800, ""),
        ("Start", ends(STAMP), [], FIRST + 1800, ""),
        ("Start", ends(STAMP), ["--times", "end"], FIRST, ""),
        ("End", ends(STAMP), ["--times", "start"], FIRST + 1800, ""),
        ("Timestamp", ends(STAMP, count=5), ["--times", "end"], FIRST, ""),
        ("Timestamp", ends(STAMP, count=5), [], FIRST + 1800, "if they are ends, use --times end"),
        ("Timestamp", ends(STAMP, first=FIRST - 1800, count=49), [], FIRST, ""),
        ("Wann", ends(STAMP), ["--columns", "start=Wann"], FIRST + 1800, "see --times end"),
        ("Wann", ends(STAMP), ["--columns", "start=Wann", "--times", "end"], FIRST, ""),
        ("Wann", ends(STAMP, short=60), ["--columns", "start=Wann"], FIRST, "read as the ends"),
        ("Wann", ends(STAMP, short=60), ["--columns", "end=Wann"], FIRST, ""),
    ],
)
def test_the_option_comes_first_then_the_header_then_the_rows(world, header, rows, options, first, said):
    report = world.load(lines([header, "Wh"], *rows), "--customer", world.customer(), *ZONE, *options)
    assert world.export().readings == counted(first, count=len(rows))
    assert said in warnings_of(report) if said else not report["warnings"]


def test_newest_first_with_a_blank_row_after_each_midnight(world):
    content = lines(["Timestamp", "Wh"], *ends(STAMP, count=192)[::-1])
    world.load(re.sub(r"(00:00,\d+\n)", "\\1\n", content), "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted(count=192)


def test_a_day_of_starts_in_one_clock_is_not_taken_for_ends_in_another(world):
    first = at("2024-01-15T00:00Z")
    rows = ends("%Y-%m-%dT%H:%MZ", first=first - HOUR, step=HOUR, count=24, zone=UTC)
    world.load(lines(["Timestamp", "Wh"], *rows), "--customer", world.customer(), "--timezone", "Europe/Paris")
    assert world.export().readings == counted(first, HOUR, 24)


@pytest.mark.parametrize("content", ["Start,End,Wh\n{} 00:00,{} 00:30,1\n", "Period,Wh\n{} 00:00 to {} 00:30,1\n"])
def test_the_option_does_not_turn_a_table_that_gives_both_sides(world, content):
    report = world.load(content.format(*["2024-01-15"] * 2), "--customer", world.customer(), *ZONE, "--times", "end")
    assert world.export().readings == counted(count=1)
    assert "--times was not used" in warnings_of(report)


def test_days_that_end_at_their_last_minute_and_a_register_that_is_read_then(world):
    content = lines(["Timestamp", "Wh"], *ends(STAMP, step=DAY, count=3, short=60))
    world.load(content, "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted(step=DAY, count=3)
    world.load(content, "--customer", world.customer("bob"), *ZONE, "--columns", "register=Wh")
    assert world.export("bob").readings[0].start == FIRST + DAY - 60


BILLS = [("2024-01-15", 31, 1), ("2024-02-12", 28, 2), ("2024-03-09", 26, 3)]


@pytest.mark.parametrize("days", ["Days", "Number of Days", "Billing Days", "Days in period"])
def test_a_bills_days_show_whether_its_date_starts_or_ends_it(world, days):
    header = ["Read Date", days, "Usage (therms)", "Usage per day", "Average use"]
    world.load(
        lines(header, *([*row, 9, 9] for row in BILLS[::-1])).replace("\n", "\n\n"),
        "--customer",
        world.customer(),
        *ZONE,
    )
    starts = [FIRST - 31 * DAY, FIRST, FIRST + 28 * DAY]
    assert [each[:3] for each in world.export().readings] == [
        (start, length * DAY, value) for start, (_, length, value) in zip(starts, BILLS, strict=True)
    ]
    onward = [("2024-01-15", 28, 1), ("2024-02-12", 26, 2)]
    world.load(lines(header[:3], *onward), "--customer", world.customer("bob"), *ZONE)
    assert [each.start for each in world.export("bob").readings] == starts[1:]


NUMBERED = {
    "an ordinary day": ("2024-01-15T00:00-06:00", HOUR, range(1, 25)),
    "a long day": ("2023-11-05T00:00-05:00", HOUR, range(1, 26)),
    "a long day from 0": ("2023-11-05T00:00-05:00", HOUR, range(25)),
    "a long day with a number twice": ("2023-11-05T00:00-05:00", HOUR, [1, 2, *range(2, 25)]),
    "a long day whose repeated hour is 25": ("2023-11-05T00:00-05:00", HOUR, [1, 2, 25, *range(3, 25)]),
    "a short day": ("2024-03-10T00:00-06:00", HOUR, range(1, 24)),
    "a short day from 0": ("2024-03-10T00:00-06:00", HOUR, range(23)),
    "a short day that skips a number": ("2024-03-10T00:00-06:00", HOUR, [1, 2, *range(4, 25)]),
    "half-hours": ("2024-01-15T00:00-06:00", 1800, range(1, 49)),
    "a short day of half-hours": ("2024-03-10T00:00-06:00", 1800, range(1, 47)),
    "a long day of quarter-hours": ("2023-11-05T00:00-05:00", 900, range(1, 101)),
}


@pytest.mark.parametrize("case", NUMBERED)
@pytest.mark.parametrize("order", [1, -1])
def test_numbered_hours_and_periods_follow_each_other_from_midnight(world, case, order):
    midnight, step, numbers = NUMBERED[case]
    day = datetime.fromisoformat(midnight).date()
    rows = [[day, number] for number in numbers]
    rows += [[day + timedelta(1), numbers[0] + number] for number in range(DAY // step)]
    rows = [[*row, place + 1] for place, row in enumerate(rows)]
    world.load(lines(["Date", "Hour", "Wh"], *rows[::order]), "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted(at(midnight), step, len(rows))


def test_a_short_day_alone_shows_its_ends_too(world):
    content = lines(["Date", "Hour", "Wh"], *(["2024-03-10", hour, hour] for hour in range(1, 24)))
    world.load(content, "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted(at("2024-03-10T00:00-06:00"), HOUR, 23)


@pytest.mark.parametrize("spare", ["", 0, 7])
def test_an_hour_25_on_a_day_of_24_must_be_empty(world, spare):
    content = lines(["Date", "HE", "Wh"], *(["2024-01-15", hour, hour] for hour in range(1, 25)))
    content += lines(["2024-01-15", 25, spare])
    if spare:
        assert "line 26: that day had no hour 25" in world.refusal(content, "--customer", world.customer(), *ZONE)
        return
    world.load(content, "--customer", world.customer(), *ZONE)
    assert world.export().readings == counted(step=HOUR, count=24)


@pytest.mark.parametrize("header", ["Date et heure", "DATE ET HEURE", "date_et_heure", "DateEtHeure"])
def test_a_french_and_is_no_time_zone(world, header):
    world.roster("A,M1,,America/Chicago,,")
    world.load(lines([header, "Wh"], ["2024-01-15 00:00", 1], ["2024-01-15 00:30", 2]), "--meter", "M1")
    assert world.export("A").readings == counted(count=2)


@pytest.mark.parametrize("header", ["Time ET", "Time (et)", "time_et", "Start ET time"])
def test_eastern_time_still_needs_the_option(world, header):
    world.roster("A,M1,,America/Chicago,,")
    content = lines([header, "Wh"], ["2024-01-15 00:00", 1], ["2024-01-15 00:30", 2])
    assert "could mean several" in world.refusal(content, "--meter", "M1")


def test_whatever_the_cells_a_table_gives_a_result_or_a_refusal(world):
    world.customer()
    random = Random(14)
    odd = [
        "",
        "0",
        "24",
        "25",
        "100",
        "999",
        "24:00",
        "00:59",
        "9999-12-31",
        "1970-01-01",
        "1900-01-01 00:00",
        "x",
        "1,",
    ]
    odd += ["2024-03-10", "2024-01-15T00:00Z", "10:00-11:00", "-1", "1705298400", "45306", "2199-12-31 23:59", "1e99"]
    tables = [each for each in WHOLE_DAYS.values() if isinstance(each, str)]
    tables += [lines(["Read Date", "Days", "Therms"], *BILLS), lines(["Kiedy", "Wh"], *ends(STAMP))]
    outcomes = Counter()
    for _ in range(150):
        rows = [line.split(",") for line in random.choice(tables).splitlines()]
        rows = [rows[0], *rows[1:][: random.choice([1, 2, 3, 48])]]
        for row in random.choices(rows, k=random.randint(0, 2)):
            row[random.randrange(len(row))] = random.choice(odd)
        options = random.choice([[], [], ["--times", "end"], ["--times", "start"], ["--interval", "3600"]])
        try:
            world.load(lines(*rows), "--customer", "alice", "--dry-run", *ZONE, *options)
            outcomes["read"] += 1
        except CommandError:
            outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 10

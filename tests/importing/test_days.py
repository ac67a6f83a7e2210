"""Tables with a row for each day and a column for each interval."""

import re
from datetime import date, time

import pytest

from tests.importing.test_tables import FIRST, ZONE, workbook
from tests.support.documents import HOUR, at
from tests.support.feeds import Reading
from tests.support.world import warnings_of

HOURS = range(24)
STARTS = [f"{hour:02}:00" for hour in HOURS]
TWO_DAYS = [Reading(FIRST + place * HOUR, HOUR, place + 1) for place in range(48)]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def two_days(headings, before=(), after=()):
    return lines(
        [*(name for name, _ in before), "Date", *headings, *(name for name, _ in after)],
        *(
            [*dict(before).values(), f"01/{15 + day}/2024", *range(24 * day + 1, 24 * day + 25), *dict(after).values()]
            for day in (0, 1)
        ),
    )


IN_WH = [("Unit", "Wh")]
LAYOUTS = {
    "starts": two_days(STARTS, IN_WH),
    "ends to 24:00": two_days([*STARTS[1:], "24:00"], IN_WH),
    "ends to 00:00": two_days([*STARTS[1:], "00:00"], IN_WH),
    "a 12-hour clock": two_days([f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M Wh" for hour in HOURS]),
    "ranges": two_days([f"{hour}:00 - {hour + 1}:00" for hour in HOURS], after=IN_WH),
    "hours ending": two_days([f"HE{hour + 1}" for hour in HOURS], IN_WH, [("HE25", "")]),
    "hours from 0": two_days([f"Wh_{hour}" for hour in HOURS]),
    "titles and totals": "Unit: Wh\n\n"
    + two_days(STARTS, [("Day", "Monday")], [("Total kWh", 9), ("Cost", 4)])
    + lines(["", "Total", *HOURS]),
    "semicolons": two_days(STARTS, IN_WH).replace(",", ";"),
    "xlsx": workbook(
        ["Unit", "Wh"],
        ["Date", *map(time, HOURS)],
        *([date(2024, 1, 15 + day), *range(24 * day + 1, 24 * day + 25)] for day in (0, 1)),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_cell_becomes_a_reading(world, layout):
    report = world.load(LAYOUTS[layout], "--customer", world.customer(), *ZONE)
    exported = world.export()
    assert exported.readings == TWO_DAYS
    assert b"cost>" not in exported.body
    assert "each row was read as a day" in warnings_of(report)


def test_meters_directions_blanks_and_half_hours(world):
    world.roster("A,M1,,UTC,,", "B,M2,,UTC,,")
    world.load(
        lines(
            ["Meter", "Direction", "Date", *(f"kWh {number}" for number in range(1, 49))],
            ["M1", "import", "2024-01-15", *[1] * 48],
            ["M1", "export", "2024-01-15", *[""] * 47, 0.5],
            ["M2", "import", "2024-01-15", *[2] * 48],
        )
    )
    assert (world.export("A").total(flow=1), world.export("B").total()) == (48_000, 96_000)
    assert world.export("A").readings[-2] == Reading(at("2024-01-15T23:30"), 1800, 500, flow=19)


def test_days_on_which_the_clocks_change(world):
    world.load(
        lines(
            ["Unit", "Date", *STARTS[:2], *STARTS[1:]],
            ["Wh", "2023-11-04", 0, 1, "", *range(2, 24)],
            ["Wh", "2023-11-05", *range(24, 49)],
            ["Wh", "2024-03-10", 0, 1, "", "", *range(2, 23)],
        ),
        "--customer",
        world.customer(),
        *ZONE,
    )
    assert world.export().readings == [
        Reading(at(midnight) + place * HOUR, HOUR, place)
        for midnight, count in (("2023-11-04T00:00-05:00", 49), ("2024-03-10T00:00-06:00", 23))
        for place in range(count)
    ]


NUMBERED = ["Date", *(f"Wh {hour}" for hour in range(1, 26))]
REFUSED = {
    "line 2: nothing tells which hour the column 'Wh 25'": lines(NUMBERED, ["2023-11-05", *[1] * 25]),
    "line 2: the row has 24 cells": lines(NUMBERED, ["2024-03-10", *[1] * 23]),
    "line 2: the clocks in America/Chicago skipped": lines(NUMBERED, ["2024-03-10", *[1] * 23, "", ""]),
    "line 3: 'soon' is not a date": LAYOUTS["starts"].replace("01/16/2024", "soon"),
    "line 3: 'many' is not a number": LAYOUTS["starts"].replace(",30,", ",many,"),
    "--unit": two_days(STARTS),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_told_is_refused(world, cause):
    assert re.search(cause, world.refusal(REFUSED[cause], "--customer", world.customer(), *ZONE))

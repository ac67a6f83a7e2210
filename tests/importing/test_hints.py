"""Doing what a refusal says leads to the right data. Where it cannot know, it shows the columns and suggests none."""

import re
import shlex

import pytest

from tests.importing.test_days import STARTS, TWO_DAYS, lines, two_days
from tests.importing.test_tables import FIRST, ZONE
from tests.support.documents import DAY, HOUR
from tests.support.feeds import Reading
from tests.support.world import warnings_of

VALUES = [7, 3, 9, 4] * 6
RIGHT = [Reading(FIRST + hour * HOUR, HOUR, value) for hour, value in enumerate(VALUES)]
AT = [f"2024-01-15 {start}" for start in STARTS]
UNTIL = [*AT[1:], "2024-01-16 00:00"]
DIAL = [5000 + sum(VALUES[: hour + 1]) for hour in range(24)]
DAYS = ["2024-01-15"] * 24


def table(**columns):
    return lines(list(columns), *zip(*columns.values(), strict=True))


def suggested(refusal):
    """The option, if it can be typed as it stands."""
    advice = refusal.rpartition("; use ")[2]
    return None if re.search("NAME|NUMBER| or |with ", advice) else shlex.split(advice)


CLEAR = {
    "starts": table(Kiedy=AT, Wh=VALUES),
    "ends": table(Kiedy=UNTIL, Wh=VALUES),
    "last minutes": table(Kiedy=[each.replace(":00", ":59") for each in AT], Wh=VALUES),
    "the value first": table(Wh=VALUES, Kiedy=AT),
    "date and time apart": table(Dzien=DAYS, Godzina=STARTS, Wh=VALUES),
    "ends apart from their date": table(Dzien=DAYS, Godzina=[*STARTS[1:], "24:00"], Wh=VALUES),
    "a label that never changes": table(Kiedy=AT, Punkt=["PL1"] * 24, Wh=VALUES),
    "a title": "Raport\n" + table(Kiedy=AT, Wh=VALUES),
    "no header": lines(*zip(VALUES, UNTIL, strict=True)),
}


@pytest.mark.parametrize("layout", CLEAR)
def test_the_one_possible_reading_is_suggested_and_is_right(world, layout):
    options = ["--customer", world.customer(), *ZONE, "--unit", "Wh"]
    world.load(CLEAR[layout], *options, *suggested(world.refusal(CLEAR[layout], *options)))
    assert world.export().readings == RIGHT


UNCLEAR = {
    "a dial before the use": (table(Kiedy=AT, Stan=DIAL, Zuzycie=VALUES), "start=1,value=3"),
    "an account first": (table(Konto=[42] * 24, Kiedy=AT, Zuzycie=VALUES), "start=2,value=3"),
    "a start and an end": (table(Od=AT, Do=UNTIL, Wh=VALUES), "start=1,end=2,value=3"),
    "a day's total": (table(Start=AT, **{"Hourly Wh": VALUES, "Daily Wh": [138] * 24}), "value=2"),
    "three parts": (
        table(Start=AT, **{"Peak Wh": [1] * 24, "Mid Wh": [2] * 24, "Night Wh": [each - 3 for each in VALUES]}),
        "value=2+3+4",
    ),
    "a dial and a raw dial": (table(Time=AT, Raw_Read=DIAL, Read=DIAL, Flow=VALUES), "value=Flow"),
    "two times": (table(Flow_Time=UNTIL, Read_Time=UNTIL, Wh=VALUES), "end=Flow_Time"),
    "a quantity of no known name": (table(Start=AT, Ilosc=VALUES), "value=2"),
    "a direction in doubt": (table(Start=AT, **{"Wh bought": VALUES}), "forward=2"),
}


@pytest.mark.parametrize("layout", UNCLEAR)
def test_an_unclear_table_has_its_columns_listed_and_none_suggested(world, layout):
    content, columns = UNCLEAR[layout]
    options = ["--customer", world.customer(), *ZONE, "--unit", "Wh"]
    refusal = world.refusal(content, *options)
    header, first_row = (line.split(",") for line in content.splitlines()[:2])
    for number, (name, cell) in enumerate(zip(header, first_row, strict=True), start=1):
        assert f"{number} '{name}' ({cell}" in refusal
    assert "--columns" in refusal
    assert not re.search(r"=\d", refusal)
    assert not suggested(refusal)
    world.load(content, *options, "--columns", columns)
    assert world.export().readings == RIGHT


@pytest.mark.parametrize(
    "content",
    [
        table(Kiedy=AT, Wh=DIAL),
        table(Kiedy=AT, Cost=VALUES),
        table(Kiedy=AT[5:], Wh=VALUES[5:]),
        table(Kiedy=AT, Licznik=["A", "B"] * 12, Wh=VALUES),
        table(Kiedy=["2024-01-15", "2024-02-12", "2024-03-09"], Wh=VALUES[:3]),
        lines(["Kiedy", *STARTS[:7]], ["2024-01-15", *VALUES[:7]], ["2024-01-16", *VALUES[1:8]]),
        "Nothing to see\n",
    ],
    ids=["a dial", "money", "no side", "two meters", "bills", "part of a day across", "no table"],
)
def test_nothing_is_suggested_that_might_be_wrong(world, content):
    assert not suggested(world.refusal(content, "--customer", world.customer(), *ZONE))


def test_a_name_that_the_table_lacks_is_answered_with_those_it_has(world):
    refusal = world.refusal(table(Start=AT, Wh=VALUES), "--customer", world.customer(), "--columns", "value=Use")
    assert "that --columns names" in refusal
    assert "2 'Wh' (7 | 3)" in refusal


def test_a_roster_of_unknown_headers_has_its_columns_listed(world):
    refusal = world.refusal("Licznik,Konto\nM1,A1\nM2,A2\n", using="import_customers")
    assert "1 'Licznik' (M1 | M2), 2 'Konto' (A1 | A2)" in refusal
    assert not suggested(refusal)


def test_hour_24_as_a_start_leads_to_ends(world):
    for login, hours in (("alice", range(1, 25)), ("bob", [*STARTS[1:], "24:00"])):
        content = table(Date=DAYS, **{"Start time": hours}, Wh=VALUES)
        options = ["--customer", world.customer(login), *ZONE]
        world.load(content, *options, *suggested(world.refusal(content, *options)))
        assert world.export(login).readings == RIGHT


def test_a_dial_that_is_named_as_use_gets_a_warning(world):
    report = world.load(
        table(Start=AT, Read=DIAL), "--customer", world.customer(), *ZONE, "--unit=Wh", "--columns=value=2"
    )
    assert "like the dial of a meter" in warnings_of(report)


def test_use_for_each_day_is_never_stored_as_a_bills(world):
    options = ["--customer", world.customer(), *ZONE]
    bills = "Start Date,End Date,Therms per day\n2024-01-15,2024-02-12,2\n2024-02-12,2024-03-09,3\n"
    assert "is for one day" in world.refusal(bills, *options)
    world.load("Date,Therms per day\n2024-01-15,2\n2024-01-16,3\n", *options)
    assert [each[:3] for each in world.export().readings] == [(FIRST, DAY, 2), (FIRST + DAY, DAY, 3)]


BESIDE = {
    "blank dates": {"Leak_Start_Date": [""] * 24},
    "a contract's date": {"SA_Start_Date": ["2019-04-01"] * 24},
    "an installation": {"Meter_Install_Date": ["2019-04-01 10:12"] * 24},
    "the time of the dial": {"Read_Time": [each.replace(":00", ":02") for each in UNTIL]},
    "the unit of the dial": {"Read_Unit": ["CCF"] * 24},
}


@pytest.mark.parametrize("beside", BESIDE)
@pytest.mark.parametrize(("side", "times"), [("start", AT), ("end", UNTIL)])
def test_columns_beside_those_that_are_named_do_no_harm(world, beside, side, times):
    content = table(Flow_Unit=["Wh"] * 24, Flow=VALUES, Flow_Time=times, **BESIDE[beside])
    world.load(content, "--customer", world.customer(), *ZONE, "--columns", f"{side}=Flow_Time,value=Flow")
    assert world.export().readings == RIGHT


@pytest.mark.parametrize("word", ["No Data", "NO READING", "Not available", "---", "n.a."])
def test_a_word_for_no_value_is_a_gap(world, word):
    report = world.load(table(Start=AT, Wh=[7, word, *VALUES[2:]]), "--customer", world.customer(), *ZONE)
    assert (world.export().readings, report["gap_count"]) == ([RIGHT[0], *RIGHT[2:]], 1)


ACROSS = {
    "a date of no known name": ([f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)], "Dzien"),
    "a date of no name": (STARTS, ""),
    "points": ([f"{hour:02}.00-{hour + 1:02}.00" for hour in range(24)], "Giorno"),
    "a space": ([f"{hour:02}:00 {hour + 1:02}:00" for hour in range(24)], "Date"),
    "French hours": ([f"{hour}h00" for hour in range(24)], "Jour"),
    "last minutes": ([f"{hour:02}:59" for hour in range(24)], "Date"),
}


@pytest.mark.parametrize("layout", ACROSS)
def test_a_row_for_each_day_needs_no_hint(world, layout):
    headings, date = ACROSS[layout]
    report = world.load(two_days(headings).replace("Date", date), "--customer", world.customer(), *ZONE, "--unit", "Wh")
    assert world.export().readings == TWO_DAYS
    assert report["read"]["series"][0]["columns"]["value"] == f"{headings[0]} to {headings[-1]}"


def test_columns_of_a_row_for_each_day_may_be_named(world):
    world.roster("A,M1,,America/Chicago,,")
    content = two_days(STARTS, [("POD", "M1"), ("Wydruk", "02/20/2024")]).replace("Date", "Dzien")
    world.load(content, "--unit", "Wh", "--columns", "meter=POD,start=3")
    assert world.export("A").readings == TWO_DAYS

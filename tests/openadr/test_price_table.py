"""A table of prices is read exactly, as whole local days, or refused with its line and cause."""

import io
import json
from datetime import date, datetime, timedelta
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from custodian.openadr import drafts, price_table
from custodian.openadr.price_table import Hints
from espi import localtime
from espi.ingest.report import Refused

ZONE = "America/New_York"
PLAIN = date(2030, 1, 31)
SHORT = date(2030, 3, 10)
LONG = date(2030, 11, 3)
HOURS = {PLAIN: list(range(24)), SHORT: [0, 1, *range(3, 24)], LONG: [0, 1, *range(1, 24)]}


def table(header="start,price", row="{day} {hour:02}:00,0.{place:02}5", day=PLAIN, hours=None):
    hours = HOURS[day] if hours is None else hours
    rows = (row.format(day=day, hour=hour, next=hour + 1, place=place) for place, hour in enumerate(hours))
    return "\n".join([header, *rows]) + "\n"


def read(content, **hints):
    content = content.encode() if isinstance(content, str) else content
    return price_table.read(content, zone=ZONE, hints=Hints(**hints))


def expected(day):
    first = localtime.midnight(ZONE, day)
    return [
        drafts.Step(first + place * 3600, first + (place + 1) * 3600, {"PRICE": Decimal(f"0.{place:02}5")})
        for place in range(len(HOURS[day]))
    ]


@pytest.mark.parametrize("day", HOURS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,price", "{day} {hour:02}:00,0.{place:02}5"),
        ("Date;Hour;Price (USD/kWh)", "{day};{hour};0,{place:02}5"),
        ("Day-ahead prices\n\nDate\tFrom\tTo\tRate", "{day}\t{hour}:00\t{next}:00\t$0.{place:02}5"),
        ("Time,Price (cents/kWh)", "{day} {hour:02}:00-{hour:02}:59,{place}.5"),
        ("start_time,lmp,unit", "{day}T{hour:02}:00:00,{place}5.00,$/MWh"),
    ],
)
def test_days_of_23_24_and_25_hours_are_read_in_each_layout(day, header, row):
    assert read(table(header, row, day)).days == {day: expected(day)}


@pytest.mark.parametrize("day", HOURS)
def test_times_may_be_in_utc_or_have_offsets_and_rows_may_run_backwards(day):
    for header, shown in {
        "start,price": lambda start: localtime.moment(start, ZONE).isoformat(),
        "start (UTC),price": lambda start: f"{localtime.moment(start):%Y-%m-%d %H:%M}",
        "time,price": lambda start: f"{localtime.moment(start, ZONE):%Y-%m-%d %H:%M}",
    }.items():
        rows = [f"{shown(step.start)},{step.values['PRICE']}" for step in reversed(expected(day))]
        assert read("\n".join([header, *rows])).days == {day: expected(day)}


def test_hours_ending_a_chosen_day_utf16_and_a_workbook_are_read():
    book = openpyxl.Workbook()
    book.active.append(["Start", "Price"])
    for hour in range(24):
        book.active.append([datetime.fromisoformat(f"{PLAIN} {hour:02}:00"), float(f"0.{hour:02}5")])
    book.save(saved := io.BytesIO())
    for found in (
        read(table("date,hour ending,price", "{day},{next},0.{place:02}5")),
        read(table("hour,price", "{hour},0.{place:02}5"), day=PLAIN),
        read(table().replace("\n", "\r\n").encode("utf-16")),
        read(saved.getvalue()),
    ):
        assert found.days == {PLAIN: expected(PLAIN)}


def test_uneven_periods_span_a_clock_change_and_other_columns_are_named():
    found = read(f"date,from,to,price,export price,note\n{LONG},00:00,16:00,-0.1,0,a\n{LONG},16:00,00:00,1,0.05,b\n")
    assert [((step.end - step.start) // 3600, dict(step.values)) for step in found.days[LONG]] == [
        (17, {"PRICE": Decimal("-0.1"), "EXPORT_PRICE": 0}),
        (8, {"PRICE": 1, "EXPORT_PRICE": Decimal("0.05")}),
    ]
    assert found.unread_columns == ["note"]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (table().replace("0.055", "cheap"), "line 7: 'cheap' is not a number"),
        (table().replace("0.055", ""), "line 7: the cell under 'price' is empty"),
        (table().replace("0.055", "n/a"), "line 7: 'n/a' under 'price' is not a number"),
        (table().replace("0.055", "0,055"), "line 7: the row has more cells than the header"),
        (table().replace("0.055", "0.1234567891234567"), "line 7: .* more than the 15 digits"),
        (table().replace("05:00", "25:00"), "line 7: .* is not a date and time"),
        (table(hours=[*range(5), *range(6, 24)]), "line 6: there is no price from 2030-01-31 05:00 EST to .* 06:00"),
        (table(hours=range(23)), "line 24: there is no price from 2030-01-31 23:00"),
        (table(hours=range(1, 24)), "line 2: there is no price from 2030-01-31 00:00"),
        (table(hours=[*range(24), 5]), "line 26: 2030-01-31 05:00 EST has a price already, on line 7"),
        (table(hours=range(1, 25)), "line 25: nothing starts at hour 24.*hour ending"),
        (table(day=SHORT, hours=range(24)), "line 4: clocks in America/New_York skip 2030-03-10 02:00"),
        (table(day=LONG, hours=range(24)), "line 3: there is no price from 2030-11-03 01:00 EST"),
        (table(row="01/02/2030 {hour}:00,1"), "line 2: .* choose the order of dates"),
        (table(row='{day} {hour}:00,"1,234"'), "line 2: .* choose the decimal mark"),
        (table(row="{hour}:00,1"), "line 2: the time has no date"),
        (table("start,price per therm"), "line 2: prices must be for a kWh or a MWh"),
        (table("start (EST),price"), "line 1: the time zone .* is unclear"),
        (table("start,price,rate"), "line 1: the columns 'price' and 'rate'"),
        (table("start,usage"), "line 1: no header names"),
        (f"date,from,to,price\n{PLAIN},0:00,13:00,1\n{PLAIN},12:00,24:00,2", "line 2: .* when line 3 starts"),
        ("start,price\n", "no prices under the header"),
        ("<feed/>", "one table"),
        (b"x" * (price_table.MOST_BYTES + 1), "over 2 MB"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "large",
)
def test_a_refusal_names_the_line_and_the_cause(content, said):
    with pytest.raises(Refused, match=said):
        read(content)


def test_the_hint_of_a_refusal_leads_to_the_right_result_and_a_wrong_day_is_refused():
    assert list(read(table(row="01/02/2030 {hour}:00,1"), order="dmy").days) == [date(2030, 2, 1)]
    marked = read(table(row='{day} {hour}:00,"1,234"'), mark="comma")
    assert marked.days[PLAIN][0].values == {"PRICE": Decimal("1.234")}
    with pytest.raises(Refused, match="prices for 2030-01-31, and the day chosen is 2030-02-01"):
        read(table(), day=PLAIN + timedelta(1))


@given(st.integers(-(10**15) + 1, 10**15 - 1), st.integers(0, 18))
def test_a_price_reaches_json_with_just_its_digits(digits, places):
    price = Decimal(digits).scaleb(-places)
    steps = read(f"date,from,to,price\n{PLAIN},0:00,24:00,{price:f}\n").days[PLAIN]
    body = drafts.prices(day=PLAIN, steps=steps, zone=ZONE, currency="USD", was={})
    assert json.loads(json.dumps(body), parse_float=Decimal)["intervals"][0]["payloads"][0]["values"] == [price]


@pytest.mark.parametrize(("day", "ids"), [*list(HOURS.items())[:2], (LONG, [0, 1, 24, *range(2, 24)])])
def test_the_name_ends_with_the_date_and_each_id_is_its_hour_on_the_clock(day, ids):
    body = drafts.prices(day=day, steps=expected(day), zone=ZONE, currency="USD", was={})
    assert body["eventName"].endswith(str(day))
    assert [each["id"] for each in body["intervals"]] == ids

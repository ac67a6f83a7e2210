"""A table of bills reaches the right customer and their third parties as UsageSummary."""

import io
from datetime import date

import openpyxl
import pytest

from tests.support import store
from tests.support.documents import DAY, at
from tests.support.feeds import NS
from tests.support.world import Browser, text_of, warnings_of

HEADER = "account,meter,start,end,amount,currency,consumption,unit"
WITH_LINES = f"{HEADER},item,item_amount"
JANUARY = "A1,M1,2024-01-01,2024-02-01,1084.20,USD,612.5,kWh"
FEBRUARY = "A1,M1,2024-02-01,2024-03-01,70,USD,500,kWh"
NEW_YEAR = at("2024-01-01T00:00-06:00")


@pytest.fixture(autouse=True)
def roster(world):
    world.customer("A1")
    world.roster(
        "A1,M1,electricity,America/Chicago,2023-01-01,2024-06-01",
        "A1,G1,gas,America/Chicago,2023-01-01,",
        "A2,M1,electricity,America/Chicago,2024-06-01,",
        "A3,M3,electricity,,,",
    )


def table(*rows, header=HEADER):
    return "\n".join([header, *rows]) + "\n"


def load(world, content, *options):
    return world.load(content, *options, using="import_bills")


def outcomes(report):
    return {outcome: count for outcome, count in report["summaries"].items() if count}


def bills(feed):
    paths = ("billingPeriod/start", "billingPeriod/duration", "billLastPeriod")
    return sorted(tuple(int(each.get(path)) for path in paths) for each in feed.named("UsageSummary"))


def lines(bill):
    items = bill.content.iterfind("e:costAdditionalDetailLastPeriod", NS)
    return [(each.findtext("e:note", None, NS), int(each.findtext("e:amount", None, NS))) for each in items]


@pytest.mark.parametrize(
    "rows",
    [
        (f"{JANUARY},Energy <peak> & more,1090", f"{JANUARY},Credit,-5.80"),
        (f"{JANUARY},,", ",,,,,,,,Energy <peak> & more,1090", "A1,M1,,,,,,,Credit,(5.80)"),
        ("A1,M1,2024-01-01,2024-02-01,,,,,Energy <peak> & more,1090", f"{JANUARY},Credit,5.80 CR"),
    ],
)
def test_a_bill_and_its_lines_reach_the_portal_and_a_third_party(world, rows):
    report = load(world, table(*rows, header=WITH_LINES))
    assert (outcomes(report), report["warnings"]) == ({"added": 1}, [])
    app = world.app()
    served = app.on_paper("A1", "FB=4_5_15_16").feed()
    assert bills(served) == [(NEW_YEAR, 31 * DAY, 108_420_000)]
    bill = served.one("UsageSummary")
    assert lines(bill) == [("Energy <peak> & more", 109_000_000), ("Credit", -580_000)]
    used = [bill.get(f"overallConsumptionLastPeriod/{name}") for name in ("value", "powerOfTenMultiplier", "uom")]
    assert (used, bill.get("currency")) == (["612500", "0", "72"], "840")

    page = text_of(Browser("A1").open("/", meter=served.one("UsagePoint").url.rpartition("/")[2]))
    assert "Jan 1 – Jan 31, 2024 $1,084.20 Used 612.5 kWh Energy <peak> & more $1,090.00 Credit -$5.80" in page  # noqa: RUF001
    assert b"108420000" not in world.app("Other").on_paper("A1", "FB=4_5_15").feed().body
    assert not app.on_paper("A2").feed().named("UsageSummary")


def test_a_repeat_changes_nothing_and_a_rebill_corrects(world):
    load(world, table(JANUARY, FEBRUARY))
    before = store.contents("espi_import")
    respelled = 'A1,M1,1/1/2024,2/1/2024 00:00,"$1,084.2",usd,0.6125,MWh'
    assert outcomes(load(world, table(respelled, FEBRUARY), "--date-order", "mdy")) == {"unchanged": 2}
    assert outcomes(load(world, table(JANUARY.replace("1084.20", "90")), "--dry-run")) == {"corrected": 1}
    assert store.contents("espi_import") == before

    ids = [each.id for each in world.export("A1").named("UsageSummary")]
    assert outcomes(load(world, table(JANUARY.replace("1084.20", "90")))) == {"corrected": 1}
    assert [each.id for each in world.export("A1").named("UsageSummary")] == ids
    assert [amount for *_, amount in bills(world.export("A1"))] == [9_000_000, 7_000_000]


def test_a_rebill_under_other_dates_takes_the_place_of_what_it_covers(world):
    load(world, table(JANUARY, FEBRUARY))
    poller = world.app().on_paper("A1")
    moved = table(JANUARY.replace("02-01", "02-05"), FEBRUARY.replace("02-01", "02-05"))
    assert "--overlap keep or replace" in world.refusal(table(JANUARY.replace("02-01", "02-05")), using="import_bills")
    since = poller.feed().updated
    assert outcomes(load(world, moved)) == {"corrected": 2}
    assert [days // DAY for _, days, _ in bills(poller.feed(updated_min=since))] == [35, 25]

    assert outcomes(load(world, table(JANUARY.replace("02-01", "03-01")))) == {"corrected": 1, "withdrawn": 1}
    assert bills(poller.feed()) == [(NEW_YEAR, 60 * DAY, 108_420_000)]
    inside = table("A1,M1,2024-01-10,2024-01-20,5,USD,,")
    assert outcomes(load(world, inside, "--overlap", "keep")) == {"added": 1}
    assert outcomes(load(world, inside)) == {"unchanged": 1}


def test_lines_that_do_not_add_up_get_a_warning(world):
    report = load(world, table(f"{FEBRUARY},Energy,60", f"{FEBRUARY},Tax,9.99", header=WITH_LINES))
    assert "do not add up to its amount: they come to 69.99, and the amount is 70" in warnings_of(report)
    assert bills(world.export("A1"))[0][2] == 7_000_000


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Bills for January"])
    book.active.append(["Meter", "From", "To", "Total (EUR)", "kWh"])
    book.active.append(["M1", date(2024, 1, 1), date(2024, 2, 1), 1084.2, 612.5])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SPELLED = {
    "a workbook": workbook(),
    "semicolons": (
        "Meter No;Bill Start Date;Bill End Date;Amount Due;Usage (kWh)\nM1;01.01.2024;1 Feb 2024;1.084,20 €;612,5"
    ),
    "a title and a total": (
        "Bills\n\nMETER,START,END,AMOUNT,USAGE,CURRENCY\nM1,20240101,20240201,1084.2,612.5 kWh,EUR\nTotal,,,1084.2"
    ),
    "an account alone": (
        "Account Number\tperiod_start\tperiod_end\tcost_eur\tconsumption_kwh\nA1\t2024-01-01\t2024-02-01\t1084.2\t612.5"
    ),
    "offsets": "meter,start,end,amount (€),Billed kWh\nM1,2024-01-01T06:00:00Z,2024-02-01T00:00:00-06:00,1084.2,612.5",
}


@pytest.mark.parametrize("name", SPELLED)
def test_bills_are_read_by_header_as_other_tables_are(world, name):
    load(world, SPELLED[name])
    assert outcomes(load(world, table(JANUARY.replace("USD", "EUR")))) == {"unchanged": 1}


def test_options_say_what_the_table_does_not(world):
    content = "a,b,c,d\n2024-01-01,2024-02-01,1084.20,612.5\n"
    options = ("--columns", "start=a,end=b,amount=3,consumption=d", "--unit", "kWh", "--currency", "USD")
    load(world, content, *options, "--customer", "A1")
    assert outcomes(load(world, table(JANUARY))) == {"unchanged": 1}


REFUSED = {
    "line 3: the bill's account does not have the meter M1 from 2024-07-01": "A1,M1,2024-07-01,2024-08-01,9,USD,,",
    "the bill's account does not have the meter G1": "A2,G1,2024-07-01,2024-08-01,9,USD,,",
    "1 unknown account (A9)": "A9,M1,2024-03-01,2024-04-01,9,USD,,",
    "1 unknown meter (M9)": "A1,M9,2024-03-01,2024-04-01,9,USD,,",
    "its account has 2 that it could be for": "A1,,2024-03-01,2024-04-01,9,USD,,",
    "time zone is not known; use --timezone": "A3,M3,2024-03-01,2024-04-01,9,USD,,",
    "line 2 and line 3 are one bill, and differ in its amount": JANUARY.replace("1084", "1085"),
    "line 2 and line 3 are for one usage point, and overlap": "A1,M1,2024-01-20,2024-02-20,9,USD,,",
    "does not end after it starts": "A1,M1,2024-03-01,2024-03-01,9,USD,,",
    "the bill's end is blank": "A1,M1,2024-03-01,,9,USD,,",
    "'2024-02-30' is not a date": "A1,M1,2024-02-01,2024-02-30,9,USD,,",
    "--date-order": "A1,M1,03/04/2024,04/05/2024,9,USD,,",
    "the amount 'nine' is not a number": "A1,M1,2024-03-01,2024-04-01,nine,USD,,",
    "the row has 9 cells": "A1,M1,2024-03-01,2024-04-01,9,50,USD,1,kWh",
    "mixes the currencies GBP and USD": "A1,M1,2024-03-01,2024-04-01,£9,USD,,",
    "use --unit": "A1,M1,2024-03-01,2024-04-01,9,USD,5,",
    "too large": "A1,M1,2024-03-01,2024-04-01,9000000000000,USD,,",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bill_that_is_unclear_or_anothers_refuses_the_file(world, cause):
    before = store.contents("espi_import")
    assert cause in world.refusal(table(JANUARY, REFUSED[cause]), using="import_bills")
    assert store.contents("espi_import") == before


def test_unknown_accounts_and_meters_can_be_skipped(world):
    content = table(JANUARY, REFUSED["1 unknown account (A9)"], REFUSED["1 unknown meter (M9)"])
    assert outcomes(load(world, content, "--skip-unknown-meters")) == {"added": 1}


def test_the_operator_hears_of_a_bill_that_nobody_sees_and_of_inclusive_ends(world):
    report = load(world, table("A1,M1,2024-04-15,2024-05-14,9,USD,,", "A1,M1,2024-05-15,2024-06-14,9,USD,,"))
    assert "no customer or third party sees them" in warnings_of(report)
    assert "an end is exclusive" in warnings_of(report)
    assert (len(bills(world.export("A1"))), bills(world.export("A2"))) == (1, [])


def test_bills_come_by_the_upload_route_and_the_upload_page(world):
    answer = world.system("upload").request("POST", "Import", table(JANUARY), kind="bills")
    assert (answer.status_code, outcomes(answer.json())) == (201, {"added": 1})

    browser = Browser(world.staff("sam", "data-operator"))
    form = browser.open("/admin/espi/import/add/")
    sent = browser.submit(form, kind="bills", files={"file": ("bills.csv", table(JANUARY, FEBRUARY))})
    assert "summaries: 1 added, 1 unchanged" in text_of(browser.open(sent.headers["Location"]))


def test_a_bill_across_a_meter_exchange_may_name_either_meter_or_the_service_point(world):
    header = "account,service_point,meter,commodity,zone,installed"
    world.roster("A4,P4,OLD,electricity,UTC,2020-01-01", "A4,P4,NEW,electricity,UTC,2024-01-15", header=header)
    reports = [load(world, table(JANUARY.replace("A1,M1", f"A4,{name}"))) for name in ("OLD", "NEW", "P4", "")]
    assert list(map(outcomes, reports)) == [{"added": 1}, *[{"unchanged": 1}] * 3]

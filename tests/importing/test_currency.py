"""Amounts keep the currency that their file names, and are reported when nothing names one."""

import pytest

from espi.models import ReadingType, UsageSummary
from tests.support import store
from tests.support.documents import HOUR, T0, WH, bill, block, element, feed, nightly, point, reading, series
from tests.support.world import warnings_of

ALICE = ("--customer", "alice")
USD, CAD, EUR, GBP = 840, 124, 978, 826
REGISTER = WH | {"accumulationBehaviour": 1}


def priced(header="cost", *cells):
    rows = [("M1", T0 + place * HOUR, HOUR, 1, "kWh", cell) for place, cell in enumerate(cells or ["0.12"])]
    return nightly(*rows, header=f"meter,start,duration,value,unit,{header}")


def costed(*costs, codes=WH):
    readings = (reading(T0 + place * HOUR, 1000, before=f"<cost>{cost}</cost>") for place, cost in enumerate(costs))
    return feed(point(), series(element("IntervalBlock", "".join(readings)), codes=codes))


def currencies():
    return [each.content.get("currency") for each in (*ReadingType.objects.all(), *UsageSummary.objects.all())]


UNNAMED = {
    "a table": priced(),
    "a table in dollars": priced("Cost ($)", "$0.12"),
    "readings": costed(12_000),
    "readings of the currency 0": costed(12_000, codes=WH | {"currency": 0}),
    "a bill": feed(point(), bill()),
}


@pytest.mark.parametrize("name", UNNAMED)
def test_amounts_with_no_currency_get_a_warning_until_something_names_one(world, settings, name):
    settings.CUSTODIAN_CURRENCY = ""
    assert "CUSTODIAN_CURRENCY" in warnings_of(world.load(UNNAMED[name], "--customer", world.customer()))

    before = store.contents("espi_import")
    settings.CUSTODIAN_CURRENCY = "USD"
    assert "CUSTODIAN_CURRENCY" not in warnings_of(world.load(UNNAMED[name], *ALICE))
    assert store.contents("espi_import") == before

    settings.CUSTODIAN_CURRENCY = ""
    assert "CUSTODIAN_CURRENCY" not in warnings_of(world.load(UNNAMED[name], *ALICE, "--currency", "CAD"))
    before = store.contents("espi_import")
    assert "CUSTODIAN_CURRENCY" not in warnings_of(world.load(UNNAMED[name], *ALICE))
    assert (currencies(), store.contents("espi_import")) == ([CAD], before)


def test_a_file_without_amounts_gets_no_warning(world):
    report = world.load(feed(point(), series(block([1]))), "--customer", world.customer())
    assert "currency" not in warnings_of(report)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (priced("Cost (CAD)"), CAD),
        (priced("cost_eur"), EUR),
        (priced("Cost (£)"), GBP),
        (priced("Cost (pence)", "12"), GBP),
        (priced("cost", "0.12 €", "0.13 €"), EUR),
        (priced("Cost ($)", "CAD 0.12"), CAD),
        (priced("cost", "C$0.12"), CAD),
        (priced("cost,currency", "0.12,cad"), CAD),
        (priced("cost,currency", "0.12,124"), CAD),
        (priced("cost,currency", "0.12,Canadian Dollar"), CAD),
        (costed(12_000, codes=WH | {"currency": CAD}), CAD),
        (feed(point(), bill(currency=CAD)), CAD),
    ],
    ids=range(12),
)
def test_a_currency_that_a_file_names_is_kept(world, settings, content, named):
    settings.CUSTODIAN_CURRENCY = "USD"
    world.load(content, "--customer", world.customer(), "--currency", "AUD")
    assert currencies() == [named]
    assert f"currency>{named}<".encode() in world.export().body
    before = store.contents("espi_import")
    world.load(content, *ALICE)
    assert store.contents("espi_import") == before


def test_a_column_that_mixes_currencies_is_refused(world):
    assert "EUR and GBP" in world.refusal(priced("cost", "€0.12", "£0.12"), "--customer", world.customer())


@pytest.mark.parametrize("named", ["MXN", "pence", "º£¿¨"])
def test_an_unknown_currency_is_not_passed_off_as_another(world, named):
    assert f"currency {named!r}" in world.refusal(
        priced("cost,currency", f"0.12,{named}"), "--customer", world.customer()
    )


def test_a_file_in_another_currency_than_its_series_is_refused(world):
    world.customer("alice", priced("Cost (CAD)"))
    assert "is EUR, and the stored series' is CAD" in world.refusal(priced("Cost (EUR)"), *ALICE)


def test_naming_the_utilitys_own_currency_is_news_to_nobody(world, settings):
    settings.CUSTODIAN_CURRENCY = "USD"
    world.customer("alice", costed(12_000))
    world.load(feed(point(), bill()), *ALICE)
    before = store.contents()
    world.load(costed(12_000, codes=WH | {"currency": USD}), *ALICE)
    assert world.load(feed(point(), bill(currency=USD)), *ALICE)["summaries"]["unchanged"] == 1
    assert store.contents()["espi_revision"] == before["espi_revision"]
    assert currencies() == [USD, USD]


@pytest.mark.parametrize(("codes", "costs", "served"), [(REGISTER, [0, 0], 0), (REGISTER, [0, 7], 2), (WH, [0, 0], 2)])
def test_a_cost_of_0_on_every_register_reading_is_left_out(world, codes, costs, served):
    report = world.load(costed(*costs, codes=codes), "--customer", world.customer())
    assert len(world.export().root.findall(".//{*}cost")) == served
    assert ("CUSTODIAN_CURRENCY" in warnings_of(report)) == bool(served)


def test_canadian_dollars_are_not_taken_for_cents(world):
    world.customer("alice", priced("Cost (C$)", "0.12"))
    assert (world.export().root.findtext(".//{*}cost"), currencies()) == ("12000", [CAD])

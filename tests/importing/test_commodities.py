"""Data that no consent could get is never stored in silence."""

import pytest

from tests.importing.test_tables import ZONE
from tests.support.world import warnings_of

GAS, WATER, ELECTRICITY = "FB=4_10", "FB=4_11", "FB=4_5"


def days(*units):
    return "".join(
        [f"Date,{','.join(units)}\n", *(f"2024-01-{day},{','.join(['2'] * len(units))}\n" for day in (15, 16))]
    )


def served(world, *scopes):
    app = world.app()
    return [len(app.on_paper("alice", scope).feed().readings) for scope in scopes]


@pytest.mark.parametrize(("unit", "commodity", "scope"), [("CCF", "gas", GAS), ("m3", "Water", WATER)])
def test_a_volume_alone_gets_a_warning_whose_advice_mends_what_is_stored(world, unit, commodity, scope):
    options = ["--customer", world.customer(), *ZONE]
    assert "--commodity" in warnings_of(world.load(days(unit), *options, "--dry-run"))
    assert "--commodity" in warnings_of(world.load(days(unit), *options))
    report = world.load(days(unit), *options, "--commodity", commodity)
    assert (report["warnings"], report["unchanged"]) == ([], 2)
    assert report["read"]["series"][0]["commodity"] == commodity.lower()
    assert served(world, scope) == [2]
    assert not world.load(days(unit), *options)["warnings"]


def test_xml_that_names_no_service_is_treated_alike(world):
    world.load(days("CCF"), "--customer", world.customer("bob"), *ZONE)
    content = world.export("bob").body.replace(b"ServiceCategory>", b"Unknown>")
    assert "--commodity" in warnings_of(world.load(content, "--customer", world.customer(), "--dry-run"))
    world.load(content, "--customer", "alice", "--commodity", "gas")
    assert served(world, GAS) == [2]


def test_the_roster_names_the_commodity_and_the_option_cannot_change_it(world):
    world.roster("A,M1,water,UTC,,")
    assert not world.load(days("CCF"), "--meter", "M1")["warnings"]
    assert "measures water, not gas" in world.refusal(days("CCF"), "--meter", "M1", "--commodity", "gas")


def test_gas_may_be_billed_in_kwh(world):
    world.load(days("kWh"), "--customer", world.customer(), *ZONE, "--commodity", "gas")
    assert served(world, GAS, ELECTRICITY) == [2, 0]


def test_beside_electricity_the_option_is_for_what_has_none(world):
    world.load(days("kWh", "CCF"), "--customer", world.customer(), *ZONE, "--commodity", "gas")
    assert served(world, GAS, ELECTRICITY) == [2, 2]


def test_a_volume_does_not_go_to_the_customers_electric_meter(world):
    options = ["--customer", world.customer(), *ZONE]
    world.load(days("kWh"), *options)
    assert "--commodity gas or water" in world.refusal(days("CCF"), *options)
    world.load(days("CCF"), *options, "--commodity", "gas")
    assert served(world, GAS, ELECTRICITY) == [2, 2]


def test_an_option_that_cannot_be_right_is_not_used(world):
    options = ["--customer", world.customer(), *ZONE, "--commodity"]
    assert "not electricity, gas or water" in world.refusal(days("CCF"), *options, "steam")
    assert "not measured in ft3" in world.refusal(days("CCF"), *options, "electricity")
    assert "--commodity was not used" in warnings_of(world.load(days("kWh"), *options, "water"))
    assert served(world, ELECTRICITY) == [2]

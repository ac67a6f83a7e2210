"""A usage point is a place, and meters come and go there."""

import itertools
import re

import pytest

from tests.support import store
from tests.support.documents import DAY, HOUR, T0, bill, feed, nightly, point, usage
from tests.support.exchanges import (
    BY_REPLACES,
    BY_SERVICE_POINT,
    PLAIN,
    enter,
    hour,
    meter_number,
    read,
    read_dial,
    refusal,
    roster_of,
    rows,
    series_values,
    values,
)
from tests.support.world import Browser, command, text_of, warnings_of

EXCHANGES = {
    "both rows": (BY_SERVICE_POINT, f"A,S7,M1,,{hour(34)}", f"A,S7,M2,{hour(34)}"),
    "newest first": (BY_SERVICE_POINT, f"A,S7,M2,{hour(34)}", "A,S7,M1,2020-01-01"),
    "replaces": (BY_REPLACES, f"A,M2,M1,{hour(34)}"),
    "dated as a move": (BY_REPLACES, f"A,M1,,,,,{hour(34)}", f"A,M2,M1,{hour(34)},,{hour(34)}"),
    "with the day as move-in": (BY_REPLACES, f"A,M2,M1,{hour(34)},,2024-01-11"),
}


@pytest.mark.parametrize("exchange", EXCHANGES.values(), ids=EXCHANGES)
def test_ids_series_and_consents_go_on(world, exchange):
    enter(world, PLAIN, "A,M1", "B,M9")
    client = world.app().on_paper("A")
    read(world, "M1", 0, 24)
    [series] = client.feed().series()

    enter(world, *exchange)
    assert not world.load(nightly(*rows("M2", 34, 60), *rows("M1", 24, 34)))["warnings"]

    assert list(client.feed().series()) == [series]
    assert client.feed().values == values("M1", 0, 34) + values("M2", 34, 60)
    assert meter_number(world, "A") == "M2"
    assert not world.export("B").values

    before = store.contents("espi_import")
    enter(world, *exchange)
    enter(world, PLAIN, "A,M1", "A,M2")
    read(world, "M1", 0, 34)
    assert store.contents("espi_import") == before


def test_readings_come_by_either_number(world):
    enter(world, BY_SERVICE_POINT, "A,S7,M1", f"A,S7,M2,{hour(10)}")
    world.load(nightly(*rows("M1", 0, 5), *rows("S7", 5, 15), *rows("M2", 15, 20)))
    assert series_values(world.export("A")) == [values("M1", 0, 5) + values("S7", 5, 15) + values("M2", 15, 20)]
    assert "different values" in world.refusal(nightly(*rows("M1", 0, 5), *rows("S7", 0, 5)))


def test_local_times_are_read_in_the_zone_of_a_former_meter_or_a_service_point(world):
    header = "Account,Service Point ID,Meter Number,Install Date,Time Zone"
    world.roster("A,S7,M1,,America/Chicago", "A,S7,M2,2024-01-11,", header=header)
    times = {"M1": "2024-01-10 23:00", "M2": "2024-01-11 00:00", "S7": "2024-01-11 01:00"}
    world.load(nightly(*((meter, time, HOUR, 1, "kWh") for meter, time in times.items())))
    assert [each.start for each in world.export("A").readings] == [T0 + at * HOUR for at in (29, 30, 31)]


def test_a_date_is_midnight_in_the_zone_that_the_readings_name(world):
    world.roster("A,S7,M1,", "A,S7,M2,2024-01-11", header="account,service_point,meter,installed")
    world.load(nightly(*rows("M1", 0, 48), *rows("M2", 0, 48)), "--timezone", "America/Chicago")
    assert world.export("A").values == values("M1", 0, 30) + values("M2", 30, 48)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("at_once", [True, False])
def test_a_chain_may_be_learned_in_any_order(world, order, at_once):
    chain = [f"A,M{number + 2},M{number + 1},{hour(20 * number + 20)}" for number in order]
    enter(world, PLAIN, "A,M1")
    client = world.app().on_paper("A")
    for some in [chain] if at_once else zip(chain):
        enter(world, BY_REPLACES, *some)
    world.load(nightly(*(row for number in range(4) for row in rows(f"M{number + 1}", 0, 80))))
    expected = [value for number in range(4) for value in values(f"M{number + 1}", 20 * number, 20 * number + 20)]
    assert series_values(client.feed()) == [expected]
    assert len(world.system().feed("UsagePoint").entries) == 1


def test_a_meter_may_come_back_and_another_may_fail_at_once(world):
    enter(world, BY_REPLACES, f"A,M3,M2,{hour(10)}", f"A,M2,M1,{hour(10)},{hour(10)}", "A,M1")
    enter(world, BY_REPLACES, f"A,M1,M3,{hour(20)}")
    world.load(nightly(*rows("M1", 0, 30), *rows("M2", 0, 30), *rows("M3", 0, 30)))
    assert series_values(world.export("A")) == [values("M1", 0, 10) + values("M3", 10, 20) + values("M1", 20, 30)]


@pytest.mark.parametrize("read_first", [False, True])
def test_both_meters_count_in_the_interval_of_the_exchange(world, read_first):
    enter(world, PLAIN, "A,M1", *["A,M2"] * read_first)
    table = nightly(*rows("M1", 0, 11), *rows("M2", 10, 24))
    if read_first:
        world.load(table)
    enter(world, BY_REPLACES, f"A,M2,M1,{hour(10.25)}")
    before = world.export("A").readings
    report = world.load(table)
    assert "shortened" in warnings_of(report)
    exported = world.export("A")
    assert series_values(exported) == [values("M1", 0, 11) + values("M2", 10, 24)]
    assert [(each.start - T0, each.duration) for each in exported.readings[10:12]] == [(36000, 900), (36900, 2700)]
    assert not read_first or (before == exported.readings and report["unchanged"] == 25)


REUSES = {
    "by service point": (BY_SERVICE_POINT, "A,S7,M1", f"A,S7,M2,{hour(20)}", f"B,S8,M1,{hour(30)}"),
    "by replaces": (BY_REPLACES, f"B,M1,M3,{hour(30)}", f"A,M2,M1,{hour(20)}", "A,M1", "B,M3"),
    "at a new place": (BY_REPLACES, "A,M1", f"A,M2,M1,{hour(20)}", f"B,M1,,{hour(30)}"),
}


@pytest.mark.parametrize("reuse", REUSES.values(), ids=REUSES)
@pytest.mark.parametrize("read_first", [False, True])
def test_a_reused_meter_carries_no_reading_across(world, reuse, read_first):
    if read_first:
        enter(world, PLAIN, "A,M1")
        read(world, "M1", 0, 60)
        world.load(feed(point("M1"), bill(T0 - DAY, 1, "M1"), bill(T0 + 2 * DAY, 1, "M1")))
        assert enter(world, *reuse)["withdrawn"] == 10
    else:
        enter(world, *reuse)
        assert "M1 was not at one usage point from 2024-01-10T20:00:00Z" in warnings_of(read(world, "M1", 0, 60))
        world.load(feed(point("M1"), bill(T0 - DAY, 1, "M1"), bill(T0 + 2 * DAY, 1, "M1")))
    for account, hours, billed in (("A", (0, 20), T0 - DAY), ("B", (30, 60), T0 + 2 * DAY)):
        exported = world.export(account)
        assert exported.values == values("M1", *hours)
        assert exported.one("UsageSummary").get("billingPeriod/start") == str(billed)
    assert (meter_number(world, "A"), meter_number(world, "B")) == ("M2", "M1")

    before = store.contents("espi_import")
    enter(world, *reuse)
    enter(world, PLAIN, "A,M1", "B,M1")
    assert store.contents("espi_import") == before


def test_a_meter_that_turns_up_at_a_strangers_service_point_leaves_its_past_behind(world):
    enter(world, PLAIN, "A,M1")
    read(world, "M1", 0, 20)
    enter(world, BY_SERVICE_POINT, f"B,S8,M1,{hour(30)}")
    read(world, "M1", 30, 40)
    assert (world.export("A").values, world.export("B").values) == (values("M1", 0, 20), values("M1", 30, 40))
    assert meter_number(world, "A") == "M1"


@pytest.mark.parametrize("accounts", ["AB", "AA"])
def test_two_places_may_trade_meters(world, accounts):
    one, other = accounts
    enter(world, PLAIN, f"{one},M1", f"{other},M2")
    world.load(nightly(*rows("M1", 0, 40), *rows("M2", 0, 40)))
    enter(world, BY_REPLACES, f"{one},M2,M1,{hour(20)}", f"{other},M1,M2,{hour(20)}")
    found = [series for account in sorted(set(accounts)) for series in series_values(world.export(account))]
    assert found == [values("M1", 0, 20) + values("M2", 20, 40), values("M2", 0, 20) + values("M1", 20, 40)]


def test_what_spans_two_places_goes_to_neither(world):
    enter(world, *REUSES["by service point"])
    assert "left out" in world.refusal(nightly(("M1", T0, 2 * DAY, 5, "kWh")))
    assert "bills were left out" in world.refusal(feed(point("M1"), bill(T0, 2, "M1")))
    assert not store.contents()["espi_intervalblock"] + store.contents()["espi_usagesummary"]


def test_xml_and_bills_find_the_place_too(world):
    enter(world, BY_SERVICE_POINT, "A,S-0007,M-0001", f"A,S-0007,M-0002,{hour(10)}")
    world.load(usage([1] * 12, number="M-0001"))
    world.load(usage([2] * 5, T0 + 10 * HOUR, number="M-0002"), "--customer", "A")
    world.load(usage([3] * 5, T0 + 15 * HOUR, number="S-0007"))
    world.load(usage([4] * 5, T0 + 20 * HOUR, number="1"), "--meter", "M-0002")
    for number in ("M-0001", "M-0002", "S-0007"):
        world.load(feed(point(number), bill(T0, 2, number)))
    exported = world.export("A")
    assert series_values(exported) == [[1] * 10 + [2] * 5 + [3] * 5 + [4] * 5]
    assert exported.one("UsageSummary")
    assert len(world.system().feed("UsagePoint").entries) == 1


@pytest.mark.parametrize("read_first", [False, True])
def test_a_register_starts_a_new_series(world, read_first):
    enter(world, PLAIN, "A,M1", *["A,M2"] * read_first)
    read_dial(world, ("M1", 0, 900))
    [first] = world.export("A").series()
    dials = (("M1", 24, 950), ("M2", 24, 0), ("M2", 48, 40))
    if read_first:
        read_dial(world, *dials)
    enter(world, BY_SERVICE_POINT, "A,S7,M1", f"A,S7,M2,{hour(24)}")
    assert read_dial(world, *dials)["added"] == (0 if read_first else 3)
    read_dial(world, ("S7", 12, 925), ("S7", 72, 80))
    assert series_values(world.export("A")) == [[0, 40, 80], [900, 925, 950]]
    assert world.export("A").series()[first][0].value == 900


def test_readings_under_the_service_points_number_stay_and_its_register_is_divided(world):
    world.roster("A,S7", header="account,service point")
    read(world, "S7", 0, 48)
    read_dial(world, ("S7", 0, 900), ("S7", 36, 5))
    assert not enter(world, *REUSES["by service point"])["withdrawn"]
    assert series_values(world.export("A")) == [[5], [900], values("S7", 0, 48)]
    assert not world.export("B").values


def test_readings_that_may_be_of_either_number_reach_no_other_place(world):
    enter(world, BY_SERVICE_POINT, "A,S7,M1")
    read(world, "M1", 0, 20)
    read(world, "S7", 20, 48)
    assert enter(world, *REUSES["by service point"])["withdrawn"] == 18
    assert world.export("A").values == values("M1", 0, 20) + values("S7", 20, 30)
    assert not world.export("B").values


def test_history_under_the_present_meters_number_stays(world):
    enter(world, PLAIN, "A,M1")
    read(world, "M1", 0, 48)
    enter(world, BY_SERVICE_POINT, f"A,S7,M1,{hour(24)}")
    enter(world, BY_SERVICE_POINT, f"A,S7,M2,{hour(48)}")
    assert world.export("A").values == values("M1", 0, 48)


def test_a_tenant_may_move_as_the_meter_is_exchanged(world):
    enter(world, PLAIN, "A,M1")
    leaver = world.app().on_paper("A")
    enter(world, BY_REPLACES, f"B,M2,M1,{hour(30)},,{hour(30)}", f"A,M1,,,,,{hour(30)}")
    world.load(nightly(*rows("M1", 0, 30), *rows("M2", 30, 48)))
    assert (leaver.feed().values, world.export("B").values) == (values("M1", 0, 30), values("M2", 30, 48))
    assert (meter_number(world, "A"), meter_number(world, "B")) == ("M1", "M2")


def test_a_wrong_date_or_meter_can_be_mended(world):
    enter(world, BY_SERVICE_POINT, "A,S7,M1", f"A,S7,M9,{hour(5)}")
    enter(world, BY_SERVICE_POINT, f"A,S7,M9,{hour(5)},{hour(5)}", f"A,S7,M2,{hour(5)}")
    assert enter(world, BY_SERVICE_POINT, f"A,S7,M2,{hour(10)}")["installations"]["corrected"] == 1
    world.load(nightly(*rows("M1", 0, 20), *rows("M2", 0, 20), *rows("M9", 0, 20)))
    assert world.export("A").values == values("M1", 0, 10) + values("M2", 10, 20)


def test_rosters_that_correct_each_other_change_nothing_the_second_time(world):
    files = [world.file(roster_of(BY_REPLACES, "A,M1", f"A,M2,M1,{hour(at)}")) for at in (5, 10)]
    command("import_customers", *files)
    before = store.contents("espi_import")
    command("import_customers", *files)
    assert store.contents("espi_import") == before


@pytest.mark.parametrize(
    ("roster", "cause"),
    [
        ((BY_SERVICE_POINT, f"A,S7,M1,,{hour(12)}", f"A,S7,M2,{hour(10)}"), "line 3: the meters M1 and M2 .* at once"),
        ((BY_SERVICE_POINT, f"A,S7,M1,{hour(1)}", f"A,S7,M2,{hour(1)}"), "line 3: the meters M1 and M2 .* at once"),
        ((BY_SERVICE_POINT, f"A,S7,M1,,{hour(12)}", f"B,S8,M1,{hour(10)}"), "line 3: .*M1 .* two places at once"),
        ((BY_SERVICE_POINT, f"A,S7,M1,{hour(1)}", f"B,S8,M1,{hour(1)}"), "line 3: .*M1 .* two places at once"),
        ((BY_SERVICE_POINT, "A,S7,M1", "A,S7,M2"), "line 3: .*S7 has the meter M1.* installed"),
        ((BY_SERVICE_POINT, f"A,S7,M1,{hour(2)},{hour(1)}"), "line 2: .*before it is installed"),
        ((BY_SERVICE_POINT, "A,S7,M1,soon"), "line 2: the installation 'soon' is not a date"),
        ((BY_SERVICE_POINT, "A,1.2E+11,M1"), "line 2: .*rounded"),
        ((BY_REPLACES, "A,M2,M1"), "line 2: .*when the new one was installed"),
        ((BY_REPLACES, f"A,M1,M1,{hour(1)}"), "line 2: .*names no other"),
        ((BY_REPLACES, f"A,M2,M1,{hour(1)}", f"A,M3,M1,{hour(2)}"), "line 3: .*M1 was replaced by M2 already"),
        ((BY_REPLACES, "A,M1", f"B,M2,M1,{hour(1)}"), "line 3: .*another tenant"),
    ],
)
def test_a_roster_that_contradicts_itself_is_refused_whole(world, roster, cause):
    assert re.search(cause, refusal(world, *roster))
    assert not store.contents()["espi_usagepoint"]


def test_a_meter_of_another_commodity_replaces_none(world):
    world.roster("A,G1,gas,UTC,,")
    assert "electricity at a usage point of gas" in refusal(world, BY_REPLACES, f"A,M2,G1,{hour(1)}")


def test_a_new_service_point_beside_a_meter_that_has_none_is_reported(world):
    enter(world, PLAIN, "A,M1")
    assert "if it replaced M1" in warnings_of(enter(world, BY_SERVICE_POINT, f"A,S7,M2,{hour(1)}"))
    assert "M2 was joined" in warnings_of(enter(world, BY_SERVICE_POINT, f"A,S7,M2,{hour(1)}", "A,S7,M1"))


def test_a_replaced_meter_that_nobody_knows_is_reported(world):
    assert "M1 was not known" in warnings_of(enter(world, BY_REPLACES, f"A,M2,M1,{hour(1)}"))


@pytest.mark.parametrize(
    "roster",
    [
        ("account,meter,service_point", "A,M1,S7", "A,M2,S7"),
        ("account,meter,service_point", "A,M1,M2", "A,M2,M1"),
        ("account,meter,installed", "A,M1,2030-01-01", "A,M2,soon"),
        ("account,service point", "A,M1", "A,M2"),
    ],
)
def test_a_roster_that_tells_of_no_exchange_means_what_it_did(world, roster):
    for _ in range(2):
        enter(world, *roster)
    world.load(nightly(*rows("M1", 0, 5), *rows("M2", 0, 5)))
    assert series_values(world.export("A")) == [values("M1", 0, 5), values("M2", 0, 5)]


def test_pages_show_the_present_meter_and_staff_find_any_number(world):
    world.customer("A")
    enter(world, BY_SERVICE_POINT, "A,S7,M1", f"A,S7,M2,{hour(10)}")
    read(world, "M1", 0, 10)
    assert "meter M2" in text_of(Browser("A").open("/"))
    staff = Browser(world.staff("sam", "support", "data-operator"))
    for number in ("M1", "M2", "S7"):
        assert "1 retail customer" in text_of(staff.open("/admin/espi/retailcustomer/", q=number))
        listed = staff.open("/admin/espi/usagepoint/", q=number).text
    page = staff.open(re.search(r"/admin/espi/usagepoint/\d+/change/", listed)[0])
    assert re.search("M1.*2024-01-10 10:00.*M2.*2024-01-10 10:00", text_of(page))


def test_erasure_takes_every_meter_of_the_place_and_none_of_the_next(world):
    enter(world, *REUSES["by service point"])
    world.load(nightly(*rows("M1", 0, 40), *rows("M2", 20, 40)))
    command("erase_customer", "A", "--yes")
    left = str(store.contents())
    assert "S7" not in left
    assert "M2" not in left
    assert world.export("B").values == values("M1", 30, 40)
    read(world, "M1", 0, 40)
    assert world.export("B").values == values("M1", 30, 40)


def test_a_table_of_bills_may_put_the_present_meters_number_on_them_all(world):
    enter(world, *REUSES["by service point"])
    bills = ("A,M2,2023-12-01,2024-01-01,10", "A,M1,2024-01-01,2024-02-01,20", "B,M1,2024-01-01,2024-02-01,30")
    for row in bills:
        world.load(f"account,meter,start,end,amount\n{row}", "--currency", "USD", using="import_bills")
    enter(world, BY_SERVICE_POINT, f"A,S7,M3,{hour(2000)}")
    amounts = [[each.get("billLastPeriod") for each in world.export(name).named("UsageSummary")] for name in "AB"]
    assert amounts == [["1000000", "2000000"], ["3000000"]]


def test_a_meter_systems_file_is_divided_too(world):
    enter(world, *REUSES["by service point"])
    records = (
        f"MEPMD01,19970819,,,,,202401120000,{meter},OK,E,KWH,1,00000100,48,202401100100,,{value}" + f",,,{value}" * 47
        for meter, value in (("M1", 1), ("M2", 2))
    )
    world.load("\n".join(records), "--timezone", "UTC")
    assert series_values(world.export("A")) == [[1000] * 20 + [2000] * 28]
    assert world.export("B").values == [1000] * 18


@pytest.mark.parametrize("moved_in", [0, 30])
def test_the_new_customer_of_a_removed_meter_does_not_become_the_tenant_of_its_old_place(world, moved_in):
    enter(world, BY_SERVICE_POINT, "C,S8,M3", f"C,S8,M4,{hour(10)},,,{hour(0)}")
    assert "give its service_point and installed" in refusal(world, PLAIN, f"B,M3,{hour(moved_in)}")

    enter(world, BY_SERVICE_POINT, f"B,S9,M3,{hour(30)},,{hour(30)}")
    world.load(nightly(*rows("M3", 30, 40), *rows("M4", 30, 40)))
    assert world.export("B").values == values("M3", 30, 40)


def test_the_exchanges_row_sent_again_takes_back_no_move_out(world):
    enter(world, PLAIN, "A,M1,2020-01-01")
    exchange = f"A,M2,M1,{hour(34)},,{hour(34)}"
    enter(world, BY_REPLACES, exchange)
    read(world, "M2", 34, 72)
    enter(world, PLAIN, f"A,M2,,{hour(48)}")
    enter(world, BY_REPLACES, exchange)
    assert world.export("A").values == values("M2", 34, 48)


def test_another_customer_at_another_address_is_not_joined_to_the_place_that_got_their_meter(world):
    header = "account,meter,address,replaces,installed,move_out"
    enter(world, header, f"A,M1,1 Elm St,,,{hour(30)}", "B,M2,9 Oak St")
    enter(world, header, f"A,M2,1 Elm St,M1,{hour(34)}")
    enter(world, header, f"B,M3,9 Oak St,M2,{hour(34)}")
    world.load(nightly(*rows("M2", 40, 50), *rows("M3", 40, 50)))
    assert world.export("B").values == values("M3", 40, 50)


def test_dates_of_an_exchange_that_name_no_place_are_reported(world):
    report = enter(world, "account,meter,installed,removed", f"A,M1,,{hour(34)}", f"A,M2,{hour(34)}")
    assert "need a column for service_point or replaces" in warnings_of(report)


def test_bills_that_are_sent_as_a_roster_move_nobody_out(world):
    enter(world, PLAIN, "A,M1")
    read(world, "M1", 0, 72)
    assert "import_bills" in refusal(world, "account,meter,start,end,amount", f"A,M1,{hour(0)},{hour(24)},9.50")
    assert world.export("A").values == values("M1", 0, 72)

"""When a tenancy begins and ends, whatever becomes known of its meter's zone."""

import pytest

from espi.ingest.store import roster
from tests.api.test_atompub import POINT, personal
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, entry, nightly

LOS_ANGELES = "America/Los_Angeles"
MOVE = ("old,M1,electricity,,,2024-01-11", "new,M1,electricity,,2024-01-11,")
THREE_DAYS = nightly(*(("M1", T0 + hour * HOUR, HOUR, hour, "Wh") for hour in range(72)))


def agreement_of(world, account):
    return world.export(account, "--format", "customer").one("CustomerAgreement")


def period_of(world, account):
    said = [agreement_of(world, account).get(f"validityInterval/{name}") for name in ("start", "duration")]
    return tuple(each and int(each) for each in said)


def first_hour_of_new_tenant(world):
    old, new = world.export("old").values, world.export("new").values
    assert old + new == list(range(72))
    return new[0]


def put_period(world, account, **period):
    system = world.system()
    public_id = agreement_of(world, account).url.rpartition("/")[2]
    sent = entry(personal("CustomerAgreement", validityInterval=period))
    answer = system.request("PUT", f"CustomerAgreement/{public_id}", sent)
    assert answer.status_code == 200, answer.text


def name_by_readings(world, zone):
    world.load(THREE_DAYS, "--timezone", zone)


def name_by_roster(world, zone):
    world.roster(f"new,M1,,{zone},2024-01-11,")


def name_by_roster_option(world, zone):
    world.load("account,meter,move_in\nnew,M1,2024-01-11", "--timezone", zone, using="import_customers")


def name_by_atompub(world, zone):
    system = world.system()
    point = system.feed("UsagePoint").one("UsagePoint").url
    assert system.request("PUT", point, entry(POINT), timezone=zone).status_code == 200


@pytest.mark.parametrize("name_zone", [name_by_readings, name_by_roster, name_by_roster_option, name_by_atompub])
@pytest.mark.parametrize(("zone", "first_hour"), [(LOS_ANGELES, 32), ("Asia/Seoul", 15)])
def test_a_date_is_midnight_in_the_zone_that_is_named_later(world, name_zone, zone, first_hour):
    world.roster(*MOVE)
    world.load(THREE_DAYS)
    name_zone(world, zone)
    assert first_hour_of_new_tenant(world) == first_hour

    before = store.contents("espi_import")
    world.roster(*MOVE)
    assert store.contents("espi_import") == before


def test_a_date_follows_each_correction_of_the_zone(world):
    world.roster(*MOVE)
    name_by_readings(world, LOS_ANGELES)
    name_by_atompub(world, "Europe/Paris")
    assert first_hour_of_new_tenant(world) == 23
    name_by_roster(world, "America/Chicago")
    assert first_hour_of_new_tenant(world) == 30


def test_a_poller_gets_the_hours_that_the_zone_gives_its_customer(world):
    world.roster(*MOVE)
    world.load(THREE_DAYS)
    holder = world.app().on_paper("old")
    polled = holder.feed()
    name_by_roster(world, LOS_ANGELES)
    assert set(holder.feed(updated_min=polled.updated).values) >= set(range(24, 32))


def test_tenancies_shorter_than_the_shift_keep_their_order(world):
    hours = ["", "2024-01-11 00:00", "2024-01-11 02:00", "2024-01-11 04:00", ""]
    world.roster(*(f"t{place},M1,,,{hours[place]},{hours[place + 1]}" for place in range(4)))
    name_by_readings(world, LOS_ANGELES)
    assert [world.export(name).values for name in ("t1", "t2")] == [[32, 33], [34, 35]]
    name_by_atompub(world, "Asia/Seoul")
    assert [world.export(name).values for name in ("t1", "t2")] == [[15, 16], [17, 18]]


def test_a_time_with_an_offset_stays(world):
    world.roster("old,M1,,,,2024-01-11T00:00Z", "new,M1,,,2024-01-11T00:00Z,")
    name_by_readings(world, LOS_ANGELES)
    assert first_hour_of_new_tenant(world) == 24


def test_a_date_stops_at_the_next_tenants_stated_instant(world):
    world.roster(*MOVE)
    put_period(world, "new", start=T0 + DAY + 2 * HOUR)
    name_by_readings(world, LOS_ANGELES)
    assert first_hour_of_new_tenant(world) == 26


def test_an_agreement_that_is_put_back_unchanged_keeps_its_date(world):
    world.roster(*MOVE)
    put_period(world, "new", start=T0 + DAY)
    name_by_readings(world, LOS_ANGELES)
    assert first_hour_of_new_tenant(world) == 32


def test_a_zone_far_down_the_roster_holds_for_the_rows_above(world, monkeypatch):
    monkeypatch.setattr(roster, "ROWS_AT_ONCE", 1)
    world.roster("old,M1,,,,")
    world.roster("new,M1,,,2024-01-11,", "old,M1,,,,2024-01-11", "first,M2,,,,", f"old,M1,,{LOS_ANGELES},,2024-01-11")
    world.load(THREE_DAYS)
    assert first_hour_of_new_tenant(world) == 32


@pytest.mark.parametrize(
    ("move_in", "move_out", "period"),
    [
        ("2024-01-10", "2199-12-31", (T0, None)),
        ("", "2199-12-31", (0, None)),
        ("2024-01-10", "9999-12-31", (T0, None)),
        ("2024-01-10", "9999-12-31 23:59:59", (T0, None)),
        ("2024-01-10", "2958465", (T0, None)),
        ("2024-01-10", "2024-01-12", (T0, 2 * DAY)),
        ("1900-01-01", "2040-01-01", (0, 2_208_988_800)),
    ],
)
def test_a_far_date_gives_valid_documents(world, move_in, move_out, period):
    world.roster(f"A,M1,electricity,UTC,{move_in},{move_out}")
    assert period_of(world, "A") == period
    app = world.app()
    holder = app.on_paper("A")
    assert holder.feed(holder.said["customerResourceURI"]).one("CustomerAgreement")
    assert app.client().feed(holder.said["authorizationURI"]).one("Authorization")


def test_a_date_that_means_no_end_takes_back_a_move_out(world):
    world.roster("A,M1,,UTC,2024-01-10,2024-01-11")
    world.roster("A,M1,,,2024-01-10,1900-01-01")
    assert period_of(world, "A") == (T0, DAY)
    world.roster("A,M1,,,2024-01-10,9999-12-31")
    assert period_of(world, "A") == (T0, None)


def test_no_end_is_refused_where_another_tenant_follows(world):
    world.roster(*MOVE)
    content = "account,meter,move_out\nold,M1,9999-12-31"
    assert "another tenant" in world.refusal(content, using="import_customers")


def test_a_reference_too_long_for_a_serial_number_is_not_served_as_one(world):
    world.customer("alice")
    world.load(nightly(("9" * 300, T0, HOUR, 1, "Wh")), "--customer", "alice")
    assert world.export("alice", "--format", "customer").one("Meter").get("serialNumber") is None


def test_a_table_that_names_a_places_zone_names_the_meters(world):
    world.roster(*MOVE)
    rows = [("M1", f"2024-01-{day} 20:00", HOUR, day, "Wh") for day in (10, 11)]
    world.load(nightly(*rows, header=f"meter,start ({LOS_ANGELES}),duration,value,unit"))
    assert [world.export(name).values for name in ("old", "new")] == [[10], [11]]

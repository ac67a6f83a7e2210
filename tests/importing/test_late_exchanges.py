"""An exchange that is learned after the new meter was stored as a usage point of its own."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.conf import settings
from django.core import mail
from django.db import connection

from espi import revisions
from espi.models import UsagePoint
from oauth.models import Subscription
from tests.delivery.conftest import deliver
from tests.support import sessions, store
from tests.support.documents import DAY, HOUR, T0, bill, entry, feed, nightly, point, usage
from tests.support.exchanges import (
    BY_REPLACES,
    BY_SERVICE_POINT,
    PLAIN,
    enter,
    hour,
    meter_number,
    read,
    refusal,
    roster_of,
    rows,
    series_values,
    values,
)
from tests.support.feeds import Feed
from tests.support.poller import Poller
from tests.support.processes import on_our_store, run
from tests.support.receiver import wait_for
from tests.support.world import command, warnings_of

LATE = (BY_REPLACES, f"A,M2,M1,{hour(34)}")
WHOLE = values("M1", 0, 34) + values("M2", 34, 72)


def read_both(world):
    world.load(nightly(*rows("M1", 0, 34), *rows("M2", 34, 72)))


def point_id(meter):
    return UsagePoint.objects.get(reference=meter).public_id


@pytest.mark.parametrize("late", [LATE, (BY_SERVICE_POINT, f"A,S7,M2,{hour(34)}", "A,S7,M1")])
@pytest.mark.parametrize("earlier", [("A,M1", "A,M2"), (f"A,M1,,{hour(34)}", f"A,M2,{hour(34)}")])
def test_pollers_and_subscribers_end_up_with_each_reading_once(world, receiver, earlier, late):
    enter(world, PLAIN, earlier[0])
    of_the_old = world.app("Old").on_paper("A")
    enter(world, PLAIN, earlier[1])
    of_both = world.app("Both", "--batch-uri", f"{receiver.address}/push").on_paper("A")
    notified = world.app("Told", "--notify-uri", f"{receiver.address}/notify").on_paper("A")
    read_both(world)
    world.load(feed(point("M2"), bill(T0 + DAY, 2, "M2")))
    ids = {each.url for each in of_the_old.feed().entries}
    pollers = [Poller(of_the_old), Poller(of_both)]
    for poller in pollers:
        poller.poll()
    tag = of_the_old.get().headers["ETag"]
    deliver()
    told = len(receiver.notified(notified.resource))

    before = store.contents()
    assert "M2 was joined" in warnings_of(world.load(roster_of(*late), "--dry-run", using="import_customers"))
    assert store.contents() == before
    enter(world, *late)
    deliver()

    now = of_the_old.feed(headers={"If-None-Match": tag})
    assert series_values(now) == series_values(of_both.feed()) == [WHOLE]
    assert ids < {each.url for each in now.entries}
    assert now.one("UsageSummary")
    for poller in pollers:
        poller.poll()
        assert poller.readings == now.readings
    assert receiver.applied() == now.readings
    assert any(notified.feed(each).values == WHOLE for each in receiver.notified(notified.resource)[told:])
    assert len(world.system().feed("UsagePoint").entries) == 1
    assert meter_number(world, "A") == "M2"

    before = store.contents("espi_import")
    enter(world, *late)
    read_both(world)
    assert store.contents("espi_import") == before


def test_a_consent_and_a_subscription_to_the_new_meter_alone_go_on(world, receiver):
    world.customer("A")
    enter(world, PLAIN, "A,M2")
    holder = world.app("Solar", "--batch-uri", f"{receiver.address}/push").on_paper("A")
    enter(world, PLAIN, f"D,M1,,{hour(10)}", f"A,M1,{hour(10)}", "A,M9")
    sent = holder.get(f"Subscription/{holder.id}").feed.one("Subscription").content
    content = entry(f'<Subscription xmlns="{sent.nsmap[sent.prefix]}"/>', None, f"UsagePoint/{point_id('M2')}")
    assert holder.request("PUT", f"Subscription/{holder.id}", content).status_code == 200
    read_both(world)
    read(world, "M9", 0, 5)
    deliver()
    mail.outbox.clear()

    enter(world, *LATE)
    read(world, "M2", 72, 80)
    deliver()

    assert holder.feed().values == values("M1", 10, 34) + values("M2", 34, 80), "neither D's time nor another place"
    assert receiver.applied() == holder.feed().readings
    assert Subscription.objects.get().usage_point == point_id("M2")
    assert world.export("D").values == values("M1", 0, 10)
    assert ["meter exchange" in each.subject for each in mail.outbox] == [True]


def test_an_undated_tenancy_of_the_new_meter_does_not_reach_back(world):
    enter(world, PLAIN, "A,M1", "B,M2")
    app = world.app()
    leaver, comer = app.on_paper("A"), app.on_paper("B")
    read_both(world)
    poller = Poller(comer)
    poller.poll()

    before = store.contents("espi_import")
    for account in "AB":
        assert "tenant" in refusal(world, BY_REPLACES, f"{account},M2,M1,{hour(34)}")
    assert store.contents("espi_import") == before

    enter(world, BY_REPLACES, f"B,M2,M1,{hour(34)}", f"A,M1,,,,,{hour(34)}")
    assert (leaver.feed().values, comer.feed().values) == (values("M1", 0, 34), values("M2", 34, 72))
    poller.poll()
    assert poller.readings == comer.feed().readings


@pytest.mark.parametrize("earlier", [("A,M1", f"A,M2,,{hour(60)}"), (f"A,M1,,{hour(60)}", "A,M2")])
def test_a_move_out_from_either_meter_holds(world, earlier):
    enter(world, PLAIN, *earlier)
    holder = world.app().on_paper("A")
    read_both(world)
    enter(world, *LATE)
    assert holder.feed().values == WHOLE[:60]


def test_what_either_meter_read_while_it_was_not_there_is_withdrawn(world):
    enter(world, PLAIN, "A,M1", "A,M2")
    poller = Poller(world.app().on_paper("A"))
    world.load(nightly(*rows("M1", 0, 72), *rows("M2", 0, 72)))
    poller.poll()
    report = enter(world, *LATE)
    assert (report["withdrawn"], "withdrawn" in warnings_of(report)) == (72, True)
    poller.poll()
    assert [each.value for each in poller.readings] == WHOLE
    assert store.contents()["espi_supersededreadings"]


def test_a_customers_other_place_is_not_joined_for_giving_up_its_meter(world):
    header = "account,meter,address,replaces,installed"
    enter(world, header, "A,M1,1 Elm St")
    of_elm_street = world.app().on_paper("A")
    enter(world, header, "A,M2,2 Oak St")
    world.load(nightly(*rows("M1", 0, 34), *rows("M2", 0, 72)))
    enter(world, header, f"A,M2,1 Elm St,M1,{hour(34)}")
    assert of_elm_street.feed().values == WHOLE
    assert series_values(world.export("A")) == [WHOLE, values("M2", 0, 34)]


def test_a_usage_point_that_xml_made_and_nobody_holds_is_joined(world):
    enter(world, PLAIN, "A,M1")
    read(world, "M1", 0, 34)
    world.load(usage(["0.5"] * 4, T0 + 34 * HOUR, number="M-0002"))
    enter(world, BY_REPLACES, f"A,M-0002,M1,{hour(34)}")
    world.load(usage([7], T0 + 38 * HOUR, number="M-0002"))
    assert series_values(world.export("A")) == [[*values("M1", 0, 34), 0.5, 0.5, 0.5, 0.5, 7]]


def test_a_file_that_waited_for_the_join_follows_it(world, monkeypatch):
    enter(world, PLAIN, "A,M1", "A,M2")
    read(world, "M1", 0, 34)
    tick = revisions.tick
    imports = []

    def read_the_new_meter():
        try:
            return read(world, "M2", 0, 72)
        finally:
            connection.close()

    def tick_once_the_file_waits():
        monkeypatch.setattr(revisions, "tick", tick)
        imports.append(threads.submit(read_the_new_meter))
        wait_for(sessions.waiting_for_us)
        return tick()

    with ThreadPoolExecutor() as threads:
        monkeypatch.setattr(revisions, "tick", tick_once_the_file_waits)
        enter(world, *LATE)
        assert imports[0].result()["added"] == 38
    assert world.export("A").values == WHOLE


def test_a_restored_store_remembers_its_exchanges(world):
    enter(world, PLAIN, "A,M1", "A,M2")
    read(world, "M2", 34, 72)
    enter(world, *LATE)
    command("backup", world.folder / "backup.zip")
    with store.another_database() as address:
        environment = on_our_store(DATABASE_URL=address, REDIS_URL=settings.REDIS_URL)
        run(environment, "restore", world.folder / "backup.zip")
        run(environment, "import_data", world.file(nightly(*rows("M1", 0, 72))))
        assert Feed(run(environment, "export_data", "--customer", "A").stdout).values == WHOLE


@pytest.mark.parametrize("seed", range(8))
def test_meters_that_wander_among_places_leave_each_its_own_readings(world, seed):
    """Each night's readings come before or after the roster that tells of that day's exchanges."""
    chance = random.Random(seed)
    standing = {"A": "M1", "B": "M2", "C": "M3"}
    spare = ["M4", "M5"]
    header = chance.choice([BY_REPLACES, BY_SERVICE_POINT])
    by_place = header == BY_SERVICE_POINT
    roster = [
        f"{account},S{account},{meter}" if by_place else f"{account},{meter}" for account, meter in standing.items()
    ]
    enter(world, header, *roster)
    app = world.app()
    pollers = {account: Poller(app.on_paper(account)) for account in standing}
    expected = {account: [] for account in standing}
    for day in range(5):
        account = chance.choice("ABC")
        at = 24 * day + chance.randrange(1, 24)
        old, new = standing[account], spare.pop(chance.randrange(2))
        told = f"{account},S{account},{new},{hour(at)}" if by_place else f"{account},{new},{old},{hour(at)}"
        night = []
        for each, meter in standing.items():
            stays = [(meter, 24 * day, 24 * day + 24)]
            if each == account:
                stays = [(old, 24 * day, at), (new, at, 24 * day + 24)]
            night += [row for stay in stays for row in rows(*stay)]
            expected[each] += [value for stay in stays for value in values(*stay)]
        standing[account] = new
        spare.append(old)
        roster.append(told)
        if chance.random() < 0.5:
            # A new meter is stored as a usage point of its own. The readings of a reused one must come again.
            is_new = not any(new in row for row in roster[:-1])
            if is_new:
                enter(world, PLAIN, f"{account},{new}")
            world.load(nightly(*night))
            enter(world, header, *chance.choice([[told], roster]))
            if not is_new:
                world.load(nightly(*night))
        else:
            enter(world, header, *chance.sample(roster, len(roster)))
            world.load(nightly(*night))
        for each, poller in pollers.items():
            poller.poll()
            assert [reading.value for reading in poller.readings] == expected[each]
    assert len(world.system().feed("UsagePoint").entries) == 3

"""What a poller sees, and what the customer's log says, when something other than a new reading changes."""

import pytest
from django.contrib.auth.models import User

from espi import revisions
from espi.feeds.usage import zone_id
from oauth.models import Disclosure
from tests.support.documents import DAY, GAS, HOUR, T0, WH, bill, feed, nightly, point, usage
from tests.support.poller import Poller
from tests.support.world import Browser, text_of

EXPORT = WH | {"flowDirection": 19}


@pytest.fixture
def app(world):
    world.customer("alice", usage(range(100, 196)))
    return world.app()


@pytest.fixture
def holder(app):
    return app.on_paper("alice")


def delete(world, entry):
    assert world.system().request("DELETE", "/".join(entry.url.split("/")[-2:])).status_code == 200


def test_a_page_is_refused_once_the_reading_type_of_the_page_before_has_changed(world, holder):
    first = holder.feed(max_results=4)
    world.load(usage(["0.001"], T0 + 9 * DAY))
    answer = holder.get(first.link("next"))
    assert (answer.status_code, "ReadingType has changed" in answer.json()["detail"]) == (409, True)
    assert Disclosure.objects.count() == 1
    again = holder.feed(max_results=4)
    assert holder.feed(again.link("next")).named("IntervalBlock")


def test_a_page_is_refused_once_the_days_are_cut_in_another_zone(world, holder):
    first = holder.feed(max_results=4)
    world.roster("alice,meter-1001,,America/Chicago,,")
    assert holder.get(first.link("next")).status_code == 409


def test_a_series_that_appears_between_pages_refuses_none(world, holder):
    page = holder.feed(max_results=4)
    world.load(usage(range(96), codes=EXPORT))
    blocks = len(page.named("IntervalBlock"))
    while href := page.link("next"):
        page = holder.feed(href)
        blocks += len(page.named("IntervalBlock"))
    assert blocks == 8


def test_the_log_states_the_day_that_left_and_not_the_instant_that_was_asked(holder):
    instant = T0 + DAY + HOUR
    assert len(holder.feed(published_min=instant, published_max=instant).readings) == 24
    assert Disclosure.objects.values_list("start", "end").get() == (T0 + DAY, T0 + 2 * DAY)
    assert "Jan. 11, 2024" in text_of(Browser("alice").open("/activity/"))


def test_the_log_says_no_readings_when_none_left(holder):
    assert holder.feed(published_min=T0 + 50 * DAY).readings == []
    assert Disclosure.objects.values_list("parts", flat=True).get() == 0
    assert "No readings" in text_of(Browser("alice").open("/activity/"))


def test_the_log_leaves_out_the_days_between_those_that_left(world, holder):
    since = holder.feed().updated
    world.load(usage([7]))
    world.load(usage([8], T0 + 3 * DAY))
    holder.feed(updated_min=since)
    assert "Jan. 10, 2024; Jan. 13, 2024, if changed" in text_of(Browser("alice").open("/activity/"))


def test_the_log_tells_apart_a_meter_whose_readings_left_from_one_that_was_only_named(world, app):
    world.load(usage([3], T0 + 20 * DAY, number="gas-1", codes=GAS), "--customer", "alice")
    app.on_paper("alice").feed(published_min=T0 + 20 * DAY)
    said = text_of(Browser("alice").open("/activity/"))
    assert "Which meters you have Electricity No readings" in said
    assert "Readings Gas Jan. 30, 2024" in said


def test_a_long_feed_is_one_record_of_all_that_it_held(world, holder):
    world.load(usage(range(1400), T0 + 4 * DAY, DAY))
    holder.feed()
    assert Disclosure.objects.values_list("start", "end").get() == (T0, T0 + 1404 * DAY)


def test_a_page_of_bulk_is_in_the_log_of_only_the_customers_on_it(world, app, holder):
    app.on_paper(world.customer("bob", usage([1], number="meter-2002")))
    assert len(app.client().feed(max_results=1).entries) == 1
    assert [each.authorization.public_id for each in Disclosure.objects.all()] == [holder.id]


def test_the_solar_of_the_tenant_between_does_not_show(world, holder):
    world.roster("alice,meter-1001,,,,2024-01-11", "between,meter-1001,,,2024-01-11,2024-01-13")
    world.roster("alice,meter-1001,,,2024-01-13,")
    world.load(usage([5] * 24, T0 + DAY, codes=EXPORT))
    for seen in (world.app("Another").on_paper("alice").feed(), world.export("alice")):
        assert (len(seen.named("MeterReading")), len(seen.readings)) == (1, 48)


@pytest.mark.parametrize("move", ["2024-01-12", "2024-01-12 12:00"])
def test_nothing_of_the_next_tenancy_changes_the_last_tenants_feeds(world, holder, move):
    world.roster(f"alice,meter-1001,,,,{move}", f"next,meter-1001,,,{move},")

    def versions():
        answers = [holder.get(path) for path in (holder.resource, holder.said["customerResourceURI"])]
        return [(each.headers["ETag"], [entry.updated for entry in each.feed.entries]) for each in answers]

    before = versions()
    world.load(usage([900] * 60, T0 + 2 * DAY + 12 * HOUR))
    world.load(usage([5], T0 + 9 * DAY, codes=EXPORT))
    world.load(usage(["0.5"], T0 + 10 * DAY, codes=EXPORT))
    world.roster(f"next,Nora,1 New Street,meter-1001,{move}", header="account,name,address,meter,move_in")
    assert versions() == before
    world.load(usage([7]))
    assert versions()[0][0] != before[0][0]


def test_nothing_of_the_last_tenancy_changes_the_next_tenants_version(world, app):
    world.roster("alice,meter-1001,,,,2024-01-12", "next,meter-1001,,,2024-01-12,")
    holder = app.on_paper("next")
    unchanged = {"If-None-Match": holder.get().headers["ETag"]}
    world.load(usage([7]))
    assert holder.get(headers=unchanged).status_code == 304
    world.load(usage([7], T0 + 3 * DAY))
    assert holder.get(headers=unchanged).status_code == 200


def test_a_poller_of_bulk_gets_what_happened_while_a_login_was_deactivated(world, app, holder):
    poller, first = Poller(app.client()), holder.feed().named("IntervalBlock")[0]
    poller.poll()
    User.objects.filter(username="alice").update(is_active=False)
    world.load(usage([500], T0 + 9 * DAY))
    delete(world, first)
    assert poller.poll().entries == []
    User.objects.filter(username="alice").update(is_active=True)
    poller.poll()
    assert poller.readings == holder.feed().readings
    assert len(poller.readings) == 73


def test_a_poller_that_asks_learns_of_deletions_and_late_moves(world, holder):
    world.load(feed(point(), bill(days=4)))
    poller = Poller(holder)
    since = poller.poll().updated
    delete(world, holder.feed().named("IntervalBlock")[0])
    world.roster("alice,meter-1001,,,,2024-01-12 06:00")
    assert not holder.feed(updated_min=since).named("BatchItemInfo")
    gone = poller.poll().named("BatchItemInfo")
    assert sorted(each.up.rpartition("/")[2] for each in gone) == ["IntervalBlock", "IntervalBlock", "UsageSummary"]
    assert poller.readings == holder.feed().readings
    assert len(poller.readings) == 30
    assert not poller.poll().named("BatchItemInfo")


def test_what_has_come_back_is_not_called_deleted(world, holder):
    poller = Poller(holder)
    delete(world, poller.poll().named("IntervalBlock")[0])
    world.load(usage([7]))
    assert not poller.poll().named("BatchItemInfo")
    assert poller.readings == holder.feed().readings


def test_deletions_tell_nothing_of_what_the_consent_never_covered(world, app):
    world.load(usage([5], T0 + 3 * DAY, codes=EXPORT))
    blocks = world.system().feed("IntervalBlock").entries
    world.roster("alice,meter-1001,,,,2024-01-12", "next,meter-1001,,,2024-01-12,")
    delete(world, blocks[2])
    holder = app.on_paper("next", "FB=4_5")
    delete(world, blocks[0])
    delete(world, blocks[-1])
    assert not holder.feed(deletions="true").named("BatchItemInfo")


def test_a_poller_learns_of_a_meter_that_is_deleted_or_no_longer_shared(world, app):
    world.load(usage([3], number="gas-1", codes=GAS), "--customer", "alice")
    holder = app.on_paper("alice")
    poller, client = Poller(holder), app.client()
    electric, _ = poller.poll().named("UsagePoint")
    copy = client.get(holder.said["authorizationURI"]).text
    assert client.request("PUT", holder.said["authorizationURI"], copy.replace("_10_", "_")).status_code == 200
    news = poller.poll()
    assert (len(news.named("BatchItemInfo")), news.readings, len(poller.readings)) == (1, [], 96)
    delete(world, electric)
    poller.poll()
    assert poller.readings == []


@pytest.mark.parametrize("asked", [{"deletions": "perhaps"}, {"deletions": "true", "format": "csv"}])
def test_deletions_that_cannot_be_shown_are_refused_by_name(holder, asked):
    assert holder.get(**asked).json()["parameter"] == "deletions"
    assert holder.get(holder.said["customerResourceURI"], deletions="true").json()["parameter"] == "deletions"


def test_a_restore_sends_a_poller_everything_once(holder):
    poller = Poller(holder)
    poller.poll()
    revisions.restored()
    assert len(poller.poll().readings) == 96
    assert poller.poll().readings == []


def test_a_series_links_to_nothing_that_another_series_blocks_lie_beneath(world, holder):
    world.load(usage([5], codes=EXPORT))
    world.load(feed(point(), bill()))
    whole = holder.feed()
    for series in whole.named("MeterReading"):
        by_prefix = [
            each for each in whole.named("IntervalBlock") if each.url.startswith(tuple(series.links("related")))
        ]
        assert {each.up for each in by_prefix} == {f"{series.url}/IntervalBlock"}
    assert whole.one("UsageSummary").links("related") == [whole.one("UsagePoint").url]


def test_every_new_id_starts_with_a_letter(world, app):
    zones = ["America/Chicago", "America/Denver", "Europe/Paris", "Asia/Seoul", "UTC"]
    world.roster(*(f"alice,M{number},electricity,{zone},," for number, zone in enumerate(zones)))
    world.load(nightly(*((f"M{number}", T0, HOUR, 1, "Wh") for number in range(5))))
    holder = app.on_paper("alice")
    entries = holder.feed().entries + holder.feed(holder.said["customerResourceURI"]).entries
    assert all(part[0].isalpha() for each in entries for part in each.url.partition("/resource/")[2].split("/"))
    assert len(set(map(zone_id, zones))) == 5


def test_the_utilitys_currency_is_served_where_the_data_names_none(world, holder, settings):
    world.load(feed(point(), bill()))
    world.load(usage([1], codes=EXPORT | {"currency": 978}))
    tag = holder.get().headers["ETag"]
    settings.CUSTODIAN_CURRENCY = "CAD"
    whole = holder.feed(headers={"If-None-Match": tag})
    assert [each.get("currency") for each in whole.named("ReadingType")] == ["124", "978"]
    assert whole.one("UsageSummary").get("currency") == "124"


@pytest.mark.parametrize("time", ["2024-01-12 00:00:00 UTC", "2024-01-11T23:59:60Z", "2024-01-11 18:59:60.5 -0500"])
def test_times_may_name_utc_or_be_a_leap_second(holder, time):
    assert holder.feed(published_min=time).readings[0].start == T0 + 2 * DAY
    assert holder.get(published_min="2024-01-11T23:59:61Z").status_code == 400


def test_a_meter_number_that_the_roster_confirms_reaches_a_poller(world, holder):
    before = holder.feed(holder.said["customerResourceURI"])
    assert before.one("Meter").get("serialNumber") is None
    world.roster("alice,meter-1001,,,,")
    news = holder.feed(holder.said["customerResourceURI"], updated_min=before.updated)
    assert news.one("Meter").get("serialNumber") == "meter-1001"

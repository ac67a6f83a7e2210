"""Clause 9. Every event that a test hears has had its signature and its schema checked."""

from datetime import timedelta

import pytest
from django.utils import timezone

from oauth.models import Authorization, Disclosure
from tests.ocf.conftest import (
    CANCELLED,
    CBOR,
    CHANGED,
    DEVICE_EVENTS,
    RESOURCE_EVENTS,
    SECRET,
    Event,
    add_hour,
    ids,
    midnight,
    narrow,
    used,
)
from tests.support import exchanges, store
from tests.support.documents import WH, usage
from tests.support.world import Browser, text_of

EXPORT = WH | {"flowDirection": 19}


@pytest.mark.clause("OCF Cloud API", "9.4.3")
def test_the_first_events_give_the_current_state_one_for_each_type(two_meters):
    cloud = two_meters
    electricity, gas = cloud.device(), cloud.device("Gas")
    of_all = cloud.subscribe("", DEVICE_EVENTS)
    of_one = cloud.subscribe(gas, RESOURCE_EVENTS * 2)
    assert cloud.heard(of_all) == [
        Event(0, "devices_registered", ids(electricity, gas)),
        Event(1, "devices_unregistered", []),
        Event(2, "devices_online", ids(electricity)),
        Event(3, "devices_offline", ids(gas)),
    ]
    assert cloud.heard(of_one) == [
        Event(0, "resources_published", cloud.get(gas)["links"]),
        Event(1, "resources_unpublished", []),
    ]
    assert cloud.heard(of_all) == cloud.heard(of_one) == []


def test_events_keep_the_subscriptions_media_type_and_correlation_id_and_are_logged(cloud, receiver):
    path = f"{cloud.device()}/consumption"
    subscription = cloud.subscribe(path, media_type=CBOR, headers={"Correlation-ID": "c-1"})
    assert cloud.heard(subscription) == [used(0, 7200)]
    headers = receiver.seen[0].headers
    assert (headers["Content-Type"], headers["Correlation-ID"]) == (CBOR, "c-1")
    assert abs(int(headers["Event-Timestamp"]) - timezone.now().timestamp()) < 60
    assert list(Disclosure.objects.filter(pushed=True).values_list("start", "end")) == [(midnight(2), midnight())]
    assert "Sent to Hearth Totals of readings" in text_of(Browser("alice").open("/activity/"))
    assert SECRET not in str(store.contents())


def test_a_new_or_corrected_reading_changes_content_and_nothing_else_does(world, cloud, watched):
    add_hour(world, 0, 50)
    assert cloud.heard(watched) == [used(1, 7250, 50)]
    world.load(usage([101], midnight(2)))
    assert cloud.heard(watched) == [used(2, 7251, 50)]
    world.load(usage([101], midnight(2)))
    world.load(usage([9], midnight(), codes=EXPORT))
    world.customer("bob", usage([9], midnight(), number="next-door"))
    assert cloud.heard(watched) == []


def test_the_collection_follows_its_period_as_it_is_written_and_as_days_pass(world, cloud):
    device = cloud.device()
    subscription = cloud.subscribe(f"{device}/usage?if=oic.if.b")

    def energies(**later):
        return [each.payload[1]["rep"]["energy"] for each in cloud.heard(subscription, **later)]

    assert energies() == [4800]
    add_hour(world, 0, 5)
    assert (energies(), energies(hours=13)) == ([], [5])
    cloud.request("POST", f"{device}/period", {"startTime": "2020-01-01T00:00:00Z"})
    assert (energies(hours=14), energies(days=2)) == ([7205], [])


def test_a_new_series_publishes_a_resource_and_a_narrower_consent_takes_it_away(world, cloud):
    device = cloud.device()
    subscription = cloud.subscribe(device, RESOURCE_EVENTS)
    cloud.heard(subscription)
    world.load(usage([9], midnight(2), codes=EXPORT))
    [published] = cloud.heard(subscription)
    assert published[:2] == (2, "resources_published")
    assert [each["href"] for each in published.payload] == [f"{device}/generation"]

    of_generation = cloud.subscribe(f"{device}/generation")
    assert cloud.heard(of_generation) == [Event(0, CHANGED, {"energygenerated": 9})]
    narrow(cloud, data_start=midnight(1))
    assert cloud.heard(subscription) == [Event(3, "resources_unpublished", published.payload)]
    assert cloud.heard(of_generation) == [Event(1, CANCELLED)]


def test_a_silent_meter_goes_offline_without_any_import_and_comes_back(world, cloud, time_machine):
    device = cloud.device()
    subscription = cloud.subscribe("", ["devices_online", "devices_offline"])
    cloud.heard(subscription)
    assert cloud.heard(subscription, hours=35) == []
    time_machine.shift(timedelta(hours=37))
    assert cloud.heard(subscription) == [Event(2, "devices_offline", ids(device))]
    add_hour(world, 0)
    assert cloud.heard(subscription) == [Event(3, "devices_online", ids(device))]


def test_a_meter_that_leaves_the_consent_is_unregistered(two_meters):
    cloud = two_meters
    gas = cloud.device("Gas")
    of_all = cloud.subscribe("", DEVICE_EVENTS)
    of_gas = cloud.subscribe(f"{gas}/consumption")
    assert (len(cloud.heard(of_all)), len(cloud.heard(of_gas))) == (4, 1)
    kept = Authorization.objects.get().agreements.get(usage_point__service=0)
    browser = Browser("alice")
    browser.submit(browser.open(f"/sharing/{cloud.authorization}/change/"), meters=kept.public_id)
    assert cloud.heard(of_all) == [Event(4, "devices_unregistered", ids(gas))]
    assert cloud.heard(of_gas) == [Event(1, CANCELLED)]


def test_a_shared_meter_is_registered_once_its_service_is_known(world, link):
    world.customer("alice")
    world.roster("alice,meter-1001,,UTC,,")
    cloud = link()
    subscription = cloud.subscribe("", ["devices_registered", "devices_online"])
    assert [each.payload for each in cloud.heard(subscription)] == [[], []]
    world.load(usage([1], midnight()))
    device = ids(cloud.device())
    assert cloud.heard(subscription) == [Event(2, "devices_registered", device), Event(3, "devices_online", device)]


def test_a_deleted_meter_is_unregistered(world, cloud):
    device = cloud.device()
    subscription = cloud.subscribe("", ["devices_unregistered"])
    cloud.heard(subscription)
    point_id = Authorization.objects.get().agreements.get().usage_point.public_id
    assert world.system().request("DELETE", f"UsagePoint/{point_id}").ok
    assert cloud.heard(subscription) == [Event(1, "devices_unregistered", ids(device))]


def test_a_device_goes_on_through_a_meter_exchange(world, link):
    exchanges.enter(world, exchanges.PLAIN, "A,M1")
    exchanges.read(world, "M1", 0, 2)
    cloud = link("A")
    device = cloud.device()
    subscription = cloud.subscribe(f"{device}/consumption")
    assert cloud.heard(subscription) == [used(0, 2001, 1001)]
    exchanges.enter(world, exchanges.BY_REPLACES, f"A,M2,M1,{exchanges.hour(2)}")
    exchanges.read(world, "M2", 2, 3)
    exchanges.read_dial(world, ("M1", 1, 90_000), ("M2", 3, 5))
    assert (cloud.heard(subscription), cloud.device()) == ([used(1, 4003, 2002)], device)


def test_two_devices_become_one_when_an_exchange_is_learned_late(world, link):
    exchanges.enter(world, exchanges.PLAIN, "A,M1", "A,M2")
    exchanges.read(world, "M1", 0, 2)
    exchanges.read(world, "M2", 2, 3)
    cloud = link("A")
    old, new = (f"/{each['device']['di']}" for each in cloud.get())
    made = [
        cloud.subscribe("", ["devices_unregistered"]),
        *(cloud.subscribe(f"{each}/consumption") for each in (old, new)),
    ]
    assert [len(cloud.heard(each)) for each in made] == [1, 1, 1]
    exchanges.enter(world, exchanges.BY_REPLACES, f"A,M2,M1,{exchanges.hour(2)}")
    assert [cloud.heard(each) for each in made] == [
        [Event(1, "devices_unregistered", ids(new))],
        [used(1, 4003, 2002)],
        [Event(1, CANCELLED)],
    ]

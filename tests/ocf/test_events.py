"""Clause 9. Every event that a test hears has had its signature and its schema checked."""

import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.core import mail
from django.utils import timezone

from custodian.delivery import consumers, leases, sender
from custodian.delivery.models import Delivery, Endpoint
from custodian.management import housekeeping
from custodian.ocf.models import Period, Subscription, Tally
from oauth import consent
from oauth.models import Application, Authorization, Disclosure
from tests.delivery.conftest import deliver
from tests.ocf.conftest import CANCELLED, CBOR, CHANGED, DEVICE_EVENTS, RESOURCE_EVENTS, SECRET, Event, midnight
from tests.support import exchanges, store
from tests.support.documents import GAS, HOUR, WH, usage
from tests.support.world import Browser, command, text_of

EXPORT = WH | {"flowDirection": 19}


def used(number, energy, power=200):
    return Event(number, CHANGED, {"energy": energy, "power": power})


def ids(*devices):
    return [{"di": each.removeprefix("/")} for each in devices]


def add_hour(world, hour, value=200):
    world.load(usage([value], midnight() + hour * HOUR))


def narrow(cloud, **changes):
    authorization = Authorization.objects.get(public_id=cloud.authorization)
    terms = consent.Terms(**vars(consent.terms_of(authorization)) | changes)
    consent.amend(authorization=authorization, terms=terms, by=consent.By.CUSTOMER, at=timezone.now())


@pytest.fixture
def watched(cloud):
    """A subscription to Alice's consumption, whose first event has come."""
    subscription = cloud.subscribe(f"{cloud.device()}/consumption")
    assert cloud.heard(subscription) == [used(0, 7200)]
    return subscription


@pytest.fixture
def two_meters(world, link):
    """Electricity is online, and gas long silent."""
    world.customer("alice", usage([1], midnight(1)))
    world.load(usage([1], number="gas", codes=GAS), "--customer", "alice")
    return link()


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


@pytest.mark.parametrize("dispatch", [True, False], ids=["in time", "late"])
def test_the_end_of_the_consent_sends_the_cancellation_and_nothing_more(world, cloud, watched, dispatch):
    cloud.request("POST", f"{cloud.device()}/period", {"startTime": "2020-01-01T00:00:00Z"})
    add_hour(world, 0)
    consumers.run(timezone.now())
    command("revoke", cloud.authorization)
    deliver(dispatch=dispatch)
    add_hour(world, 1)
    assert cloud.heard(watched) == [Event(1, CANCELLED)]
    add_hour(world, 2)
    assert cloud.heard(watched, days=3) == []
    assert [model.objects.count() for model in (Subscription, Tally, Period)] == [0, 0, 0]


def test_a_consent_that_lapses_is_cancelled_too(cloud, watched):
    narrow(cloud, ends_at=timezone.now() + timedelta(hours=1))
    assert (cloud.heard(watched), cloud.heard(watched, hours=2)) == ([], [Event(1, CANCELLED)])


def test_only_its_owner_unsubscribes_and_at_its_own_route(world, cloud, link, watched):
    path = f"{cloud.device()}/consumption/subscriptions/{watched}"
    assert link().request("DELETE", path).status_code == 404
    assert cloud.request("DELETE", f"/subscriptions/{watched}").status_code == 404
    assert cloud.request("DELETE", path, headers={"Accept": "text/plain"}).status_code == 202
    add_hour(world, 0)
    assert cloud.heard(watched) == [Event(1, CANCELLED)]
    assert cloud.request("DELETE", path).status_code == 404
    for level, types in (("", DEVICE_EVENTS), (cloud.device(), RESOURCE_EVENTS)):
        subscription = cloud.subscribe(level, types)
        cloud.heard(subscription)
        assert cloud.request("DELETE", f"{level}/subscriptions/{subscription}").status_code == 202
        assert cloud.heard(subscription) == [Event(len(types), CANCELLED)]


@pytest.mark.clause("OCF Cloud API", "9.4.4")
@pytest.mark.parametrize("status", [302, 410, 503])
def test_a_reply_that_is_not_2xx_cancels_without_another_word(world, cloud, receiver, status):
    receiver.answer = lambda handler: status
    subscription = cloud.subscribe("", DEVICE_EVENTS)
    assert [each.number for each in cloud.heard(subscription)] == [0]
    receiver.answer = lambda handler: 200
    assert cloud.request("DELETE", f"/subscriptions/{subscription}").status_code == 404
    assert cloud.heard(subscription, days=3) == []
    assert Endpoint.objects.get(kind="ocf").encrypted_credential == ""


def test_a_refused_cancellation_is_not_sent_again(cloud, receiver, watched):
    receiver.answer = lambda handler: 410
    command("revoke", cloud.authorization)
    assert (cloud.heard(watched), cloud.heard(watched, hours=1)) == ([Event(1, CANCELLED)], [])


def test_a_failure_to_connect_is_retried_in_order(world, cloud, receiver, watched):
    receiver.stop()
    for hour in range(3):
        add_hour(world, hour)
        deliver()
    assert Disclosure.objects.filter(pushed=True).count() == 1
    receiver.start()
    assert cloud.heard(watched, minutes=1) == [used(1, 7400), used(2, 7600), used(3, 7800)]


def test_events_go_on_by_themselves_after_an_outage_that_outlasts_the_schedule(world, cloud, receiver, watched):
    receiver.stop()
    add_hour(world, 0)
    deliver()
    Delivery.objects.filter(endpoint__name=watched, status="pending").update(tries=len(leases.DELAYS))
    deliver(minutes=1)
    receiver.start()
    assert cloud.heard(watched, days=1, hours=12)[0] == used(1, 7400)


def test_a_worker_that_dies_with_an_event_in_hand_leaves_no_gap(world, cloud, watched):
    for hour in range(2):
        add_hour(world, hour)
        consumers.run(timezone.now())
    [job] = leases.claim_one_of_each([Subscription.objects.get().pk], at=timezone.now())
    leases.numbered(job)
    assert cloud.heard(watched) == []
    assert cloud.heard(watched, minutes=1) == [used(1, 7400), used(2, 7600)]


def test_an_event_that_waited_holds_nothing_of_the_next_tenant(world, cloud, receiver, watched):
    receiver.stop()
    add_hour(world, 0, 5000)
    deliver()
    world.customer("bob")
    today = timezone.now().date()
    world.roster(f"alice,meter-1001,electricity,UTC,,{today}", f"bob,meter-1001,electricity,UTC,{today},")
    receiver.start()
    assert cloud.heard(watched, minutes=1) == [used(1, 7200), used(2, 7200)]
    assert Disclosure.objects.filter(end__gt=midnight()).count() == 0
    add_hour(world, 1)
    assert cloud.heard(watched, minutes=2) == []


def test_an_event_that_waited_names_no_meter_that_was_withdrawn(two_meters):
    cloud = two_meters
    electricity, gas = cloud.device(), cloud.device("Gas")
    subscription = cloud.subscribe("", ["devices_registered", "devices_offline"])
    of_gas = cloud.subscribe(f"{gas}/consumption")
    consumers.run(timezone.now())
    narrow(cloud, agreements=list(Authorization.objects.get().agreements.filter(usage_point__service=0)))
    deliver(dispatch=False)
    assert [each.payload for each in cloud.heard(subscription)] == [ids(electricity), []]
    assert cloud.heard(of_gas) == [Event(0, CANCELLED)]


@pytest.mark.parametrize("cause", ["hold", "login"])
def test_events_wait_while_the_consent_is_suspended(world, cloud, app, watched, cause):
    def suspend(is_suspended):
        if cause == "hold":
            command("review_application", app.id, "hold" if is_suspended else "approve")
        else:
            User.objects.filter(username="alice").update(is_active=not is_suspended)

    add_hour(world, 0)
    consumers.run(timezone.now())
    suspend(True)
    add_hour(world, 1)
    assert cloud.heard(watched) == []
    suspend(False)
    assert cloud.heard(watched, minutes=1) == [used(1, 7400), used(2, 7600)]


def test_an_erasure_leaves_only_the_cancellation(cloud, watched):
    cloud.request("POST", f"{cloud.device()}/period", {"startTime": "2020-01-01T00:00:00Z"})
    command("erase_customer", "alice", "--yes")
    assert [model.objects.count() for model in (Subscription, Tally, Period)] == [0, 0, 0]
    assert list(Delivery.objects.filter(endpoint__kind="ocf").values_list("topic", flat=True)) == [CANCELLED]
    assert cloud.heard(watched) == [Event(1, CANCELLED)]


def test_a_restore_cancels_so_that_the_cloud_subscribes_anew(cloud, watched):
    command("restored")
    anew = cloud.subscribe(f"{cloud.device()}/consumption")
    assert (cloud.heard(watched), cloud.heard(anew)) == ([Event(1, CANCELLED)], [used(0, 7200)])


def test_an_authorization_has_at_most_100_subscriptions_even_at_once(cloud, link):
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda _: cloud.try_to_subscribe("", ["devices_online"]), range(104)))
    assert sorted(each.status_code for each in answers) == [201] * 100 + [403] * 4
    link().subscribe("", ["devices_online"])
    made = next(each.value["subscriptionId"] for each in answers if each.ok)
    cloud.request("DELETE", f"/subscriptions/{made}")
    cloud.subscribe("", ["devices_online"])


def test_a_bad_subscription_is_refused_with_its_cause(cloud):
    for types, changes, cause in (
        ([], {}, "eventTypes"),
        ([CHANGED], {}, "devices_registered"),
        ([CANCELLED], {}, "eventTypes"),
        ([["devices_online"]], {}, "eventTypes"),
        (DEVICE_EVENTS, {"signingSecret": SECRET[1:]}, "32 printable"),
        (DEVICE_EVENTS, {"signingSecret": "\ud800" * 32}, "32 printable"),
        (DEVICE_EVENTS, {"eventsUrl": None}, "eventsUrl"),
        (DEVICE_EVENTS, {"eventsUrl": "ftp://127.0.0.1/"}, "must begin with https://"),
        (DEVICE_EVENTS, {"eventsUrl": "\ud800"}, "must begin with https://"),
    ):
        answer = cloud.try_to_subscribe("", types, **changes)
        assert (answer.status_code, cause in answer.text) == (400, True), answer.text
    assert not Subscription.objects.exists()


def test_an_address_passes_the_guard_when_it_is_given_and_at_each_event(cloud, monkeypatch, settings):
    settings.CUSTODIAN_TRUSTED_NETWORKS = []
    network = mock.Mock(SOCK_STREAM=socket.SOCK_STREAM)
    monkeypatch.setattr(sender, "socket", network)

    def subscribe(url, resolves_to):
        network.getaddrinfo.return_value = [(0, 0, 0, "", (resolves_to, 443))]
        return cloud.try_to_subscribe("", DEVICE_EVENTS, eventsUrl=url)

    assert subscribe("https://cloud.example/", "93.184.215.14").status_code == 201
    assert "must use https" in subscribe("http://cloud.example/", "93.184.215.14").text
    assert "private or reserved" in subscribe("https://cloud.example/", "10.0.0.1").text
    deliver()
    assert "private or reserved" in Delivery.objects.filter(endpoint__kind="ocf").earliest("pk").attempts.get().outcome
    assert not network.socket.called


def test_the_subscriptions_at_one_address_are_shown_reported_and_resumed_as_one(world, link, receiver):
    world.customer("alice", usage([1]))
    app = world.app("Cloud", "--email", "cloud@example.com")
    Application.objects.update(user=User.objects.get(username=world.customer("developer")))
    cloud = link(app=app)
    made = [cloud.subscribe(f"{cloud.device()}/consumption") for _ in range(3)]
    receiver.stop()
    deliver()
    housekeeping.run(at=timezone.now() + timedelta(days=6))
    deliver(days=7)
    assert sum("We have paused" in each.body for each in mail.outbox) == 1

    browser = Browser("developer")
    page = browser.open(f"/developers/applications/{app.id}/deliveries/")
    assert (text_of(page).count("OCF subscription Paused"), "Content changed" in text_of(page)) == (1, True)
    receiver.start()
    browser.submit(page, form="resume")
    assert [cloud.heard(each, days=8) for each in made] == [[used(0, 1, 1)]] * 3


def test_subscriptions_at_one_address_share_connections(cloud, receiver, monkeypatch):
    monkeypatch.setattr("custodian.delivery.crowd.BATCH", 2)
    monkeypatch.setattr("custodian.delivery.crowd.MOST_IN_HAND", 2)
    ports = set()

    def keep_open(handler):
        handler.protocol_version = "HTTP/1.1"
        handler.close_connection = False
        ports.add(handler.client_address[1])
        return 200

    receiver.answer = keep_open
    made = [cloud.subscribe("", ["devices_registered", "devices_online"]) for _ in range(8)]
    assert [[event.number for event in cloud.heard(each)] for each in made] == [[0, 1]] * 8
    assert len(ports) < 8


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

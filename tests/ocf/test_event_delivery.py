"""Clause 9: events that wait, are tried again, or share an address."""

from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.core import mail
from django.utils import timezone

from custodian.delivery import consumers, leases
from custodian.delivery.models import Delivery
from custodian.management import housekeeping
from custodian.ocf.models import Subscription
from oauth.models import Application, Authorization, Disclosure
from tests.delivery.conftest import deliver
from tests.ocf.conftest import CANCELLED, Event, add_hour, ids, midnight, narrow, used
from tests.support.documents import usage
from tests.support.world import Browser, command, text_of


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

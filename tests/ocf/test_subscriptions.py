"""Clause 9: making a subscription, and each way in which one ends."""

import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unittest import mock

import pytest
from django.utils import timezone

from custodian.delivery import consumers, sender
from custodian.delivery.models import Delivery, Endpoint
from custodian.ocf.models import Period, Subscription, Tally
from tests.delivery.conftest import deliver
from tests.ocf.conftest import (
    CANCELLED,
    CHANGED,
    DEVICE_EVENTS,
    RESOURCE_EVENTS,
    SECRET,
    Event,
    add_hour,
    narrow,
    used,
)
from tests.support.world import command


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

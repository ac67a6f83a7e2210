"""The outbox, serving a made-up door that has many endpoints for each client, and ordered ones."""

import threading
from datetime import timedelta
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.utils import timezone
from standardwebhooks import Webhook

from custodian.delivery import consumers, courier, crowd, leases, outbox
from custodian.delivery.channels import Channel, Message, NotOwed, NotYet
from custodian.delivery.models import Attempt, Delivery, Endpoint
from custodian.delivery.outbox import Owed
from custodian.management import housekeeping
from oauth import secrets
from oauth.models import Application
from tests.delivery.conftest import deliver
from tests.support.documents import usage
from tests.support.receiver import wait_for
from tests.support.world import Browser, command, text_of


class Weather(Channel):
    label = "Weather hook"
    topics = {"forecast": "A forecast"}
    data_topics = frozenset({"forecast"})

    def check(self, job, *, at):
        if job.body == b"withdrawn":
            raise NotOwed("it was withdrawn")

    def sign(self, job, message, *, at):
        own = {"Authorization": f"Bearer {secrets.decrypt(job.credential)}", "Number": str(job.number)}
        return super().sign(job, message, at=at) | own


class Listener(consumers.Consumer):
    heard, is_broken = [], False

    def consents_changed(self, events, now):
        if self.is_broken:
            raise RuntimeError
        self.heard += [(event.kind, len(event.usage_point_ids)) for event in events]


@pytest.fixture
def app(world, settings):
    settings.OUTBOX_CHANNELS = settings.OUTBOX_CHANNELS | {"weather": f"{__name__}.Weather"}
    return world.app()


@pytest.fixture
def hook(app, receiver):
    def add(name="one", ordered=False, address=receiver.address):
        owner = Application.objects.get(client_id=app.id).pk
        return outbox.add_endpoint(
            owner, "weather", name, f"{address}/{name}", credential=f"key-{name}", ordered=ordered
        )

    return add


def letter(endpoint, text):
    message = Message("text/plain", text.encode())
    return Owed(endpoint.application_id, endpoint.kind, "forecast", endpoint_id=endpoint.pk, message=message)


def owe(endpoint, *texts):
    outbox.owe([letter(endpoint, text) for text in texts], at=timezone.now())


def numbered(messages):
    return [f"{each.headers['Number']} {each.body.decode()}" for each in messages]


def test_each_of_a_clients_endpoints_has_its_own_address_credential_and_health(app, receiver, hook):
    one, two = hook("one"), hook("two")
    receiver.answer = lambda handler: 410 if handler.path == "/one" else 200
    owe(one, "rain")
    owe(two, "sun", "sun")
    deliver()
    assert [(each.path, each.headers["Authorization"], each.body) for each in receiver.accepted] == [
        ("/two", "Bearer key-two", b"sun")
    ] * 2
    Webhook(app.signing_secret).verify(receiver.accepted[0].body, receiver.accepted[0].headers, json_parse=False)
    assert [each.name for each in Endpoint.objects.exclude(paused_at=None)] == ["one"]
    assert "key-two" not in Endpoint.objects.get(name="two").encrypted_credential


def test_nothing_overtakes_a_failing_message_and_one_dropped_unsent_leaves_no_gap(receiver, hook):
    endpoint = hook(ordered=True)
    receiver.answer = lambda handler: 500 if len(receiver.seen) == 2 else 200
    owe(endpoint, "a", "b", "withdrawn", "c")
    deliver()
    assert numbered(receiver.seen) == ["0 a", "1 b"]
    deliver(seconds=10)
    assert numbered(receiver.accepted) == ["0 a", "1 b", "2 c"]


def test_a_message_that_others_wait_for_never_runs_out_of_tries(receiver, hook):
    endpoint = hook(ordered=True)
    receiver.answer = lambda handler: 500
    owe(endpoint, "a", "b")
    for day in range(11):
        deliver(days=2 * day)
    assert numbered(receiver.seen) == ["0 a"] * 11
    receiver.answer = lambda handler: 200
    deliver(days=22)
    assert numbered(receiver.accepted) == ["0 a", "1 b"]


def test_the_order_outlasts_a_worker_that_dies_with_a_message_in_hand(receiver, hook):
    endpoint = hook(ordered=True)
    owe(endpoint, "a", "b")
    [claimed] = leases.claim(endpoint.pk, 5, at=timezone.now())
    leases.numbered(claimed)
    deliver()
    assert not receiver.seen
    deliver(seconds=30)
    assert numbered(receiver.accepted) == ["0 a", "1 b"]


def test_an_endpoint_ends_with_its_last_message_and_nothing_else(receiver, hook):
    endpoint = hook(ordered=True)
    owe(endpoint, "a")
    deliver()
    receiver.stop()
    owe(endpoint, "b", "c")
    deliver()
    receiver.start()
    outbox.end(endpoint, at=timezone.now(), last=letter(endpoint, "goodbye"))
    owe(endpoint, "late")
    deliver(seconds=10)
    assert numbered(receiver.seen) == ["0 a", "1 goodbye"]
    assert [bytes(body) for body in endpoint.deliveries.values_list("body", flat=True) if body] == [b"goodbye"]
    with pytest.raises(outbox.NotAllowed, match="has ended"):
        outbox.replay(endpoint.deliveries.earliest("pk"), at=timezone.now())
    housekeeping.run(at=timezone.now() + timedelta(days=31))
    assert not Endpoint.objects.filter(pk=endpoint.pk).exists()


def test_a_replay_at_an_ordered_endpoint_sends_all_from_there_on(receiver, hook):
    endpoint = hook(ordered=True)
    owe(endpoint, "a", "b", "c")
    deliver()
    second = endpoint.deliveries.get(number=1)
    outbox.replay(second, at=timezone.now())
    with pytest.raises(outbox.NotAllowed, match="overtake"):
        outbox.replay(second, at=timezone.now())
    owe(endpoint, "d")
    deliver()
    assert numbered(receiver.seen) == ["0 a", "1 b", "2 c", "1 b", "2 c", "3 d"]
    assert len({each.headers["webhook-id"] for each in receiver.seen}) == 6


def test_its_data_waits_while_the_application_is_on_hold(app, receiver, hook):
    command("review_application", app.id, "hold")
    owe(hook(), "rain")
    deliver()
    assert not receiver.seen
    command("review_application", app.id, "approve")
    deliver()
    assert len(receiver.accepted) == 1


def test_the_address_guard_holds_for_it(receiver, hook, settings):
    settings.CUSTODIAN_TRUSTED_NETWORKS = []
    owe(hook(), "rain")
    deliver()
    assert "private or reserved" in Attempt.objects.get(delivery__topic="forecast").outcome
    assert not receiver.seen


def test_the_console_and_the_staff_site_show_and_resume_it_for_its_owner_alone(world, app, receiver, hook):
    Application.objects.update(user=User.objects.get(username=world.customer("dev")))
    endpoint = hook()
    receiver.answer = lambda handler: 410
    owe(endpoint, "rain")
    deliver()
    browser, path = Browser("dev"), f"/developers/applications/{app.id}/deliveries/"
    page = browser.open(path)
    assert all(words in text_of(page) for words in ("Weather hook", "Paused", "A forecast", endpoint.url))
    assert "Send a test" not in text_of(page)
    assert Browser(world.customer("stranger")).open(path).status_code == 404
    staff = Browser(world.staff("sam", "data-operator"))
    assert "A forecast" in staff.open("/admin/delivery/delivery/").text
    assert endpoint.url in staff.open("/admin/delivery/endpoint/", kind__exact="weather").text
    receiver.answer = lambda handler: 200
    assert browser.submit(page, form="resume").status_code == 302
    deliver()
    assert Delivery.objects.get(topic="forecast").status == "delivered"


def test_a_consumer_that_fails_keeps_its_place_and_holds_up_no_other(world, receiver, settings, monkeypatch):
    settings.OUTBOX_CONSUMERS = {"listener": f"{__name__}.Listener", **settings.OUTBOX_CONSUMERS}
    monkeypatch.setattr(Listener, "heard", [])
    monkeypatch.setattr(Listener, "is_broken", True)
    app = world.app("Solar", "--notify-uri", f"{receiver.address}/notify")
    holder = app.on_paper(world.customer("alice", usage([1])))
    deliver()
    assert holder.resource in receiver.notified()
    command("revoke", holder.id)
    Listener.is_broken = False
    deliver()
    deliver()
    assert Listener.heard == [("granted", 1), ("revoked", 1)]


def test_a_message_that_must_wait_ends_the_turn_and_costs_no_try(receiver, hook):
    endpoint = hook()
    owe(endpoint, "rain")
    with mock.patch.object(Weather, "check", side_effect=[NotYet, None]):
        courier.drain(endpoint.pk)
        assert (receiver.seen, Delivery.objects.get(endpoint=endpoint).tries) == ([], 0)
        deliver()
    assert [each.body for each in receiver.accepted] == [b"rain"]


class Storm(Weather):
    is_crowd = True


def test_a_crowd_that_hangs_takes_no_place_from_another_channels(app, receiver, settings, monkeypatch):
    settings.OUTBOX_CHANNELS = settings.OUTBOX_CHANNELS | dict.fromkeys(("north", "south"), f"{__name__}.Storm")
    monkeypatch.setattr(crowd, "MOST_IN_HAND", 1)
    release = threading.Event()
    receiver.answer = lambda handler: 200 if handler.path == "/south" else release.wait(60) and 200
    owner = Application.objects.get().pk
    for kind in ("north", "south"):
        owe(outbox.add_endpoint(owner, kind, kind, f"{receiver.address}/{kind}", credential="key"), "rain")
    worker = threading.Thread(target=lambda: (crowd.serve(), connection.close()))
    worker.start()
    try:
        wait_for(lambda: receiver.seen)
        crowd.serve()
        assert [each.path for each in receiver.accepted] == ["/south"]
    finally:
        release.set()
        worker.join()

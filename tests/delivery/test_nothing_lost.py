"""What is owed arrives, although consents, addresses and tenancies change while it waits."""

import socketserver
import threading

import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from custodian.delivery import consumers, outbox
from custodian.delivery.models import Delivery, Endpoint
from oauth import consent, registry
from oauth.models import Application, Authorization
from tests.delivery.conftest import deliver
from tests.support.documents import DAY, GAS, T0, element, entry, usage
from tests.support.world import command

NEW_DAY = usage([500], T0 + 9 * DAY)


def change_registration(**details):
    registry.change(Application.objects.get(), details, actor="test", at=timezone.now())


def queue(world, content):
    world.load(content)
    consumers.run(timezone.now())


def delete_first_block(world):
    system = world.system()
    assert system.request("DELETE", system.feed("IntervalBlock").entries[0].url).status_code == 200


def announced(receiver, client):
    return {value for address in receiver.notified("Batch") for value in client.feed(address).values}


@pytest.mark.parametrize("options", [(), ("--bulk",)])
def test_what_happened_while_a_login_was_deactivated_is_pushed_afterwards(world, receiver, subscriber, options):
    _, holder = subscriber("push", *options)
    receiver.clear()
    login = User.objects.get(username="alice")
    login.is_active = False
    login.save()
    world.load(NEW_DAY)
    delete_first_block(world)
    deliver()
    assert not receiver.seen
    login.is_active = True
    login.save()
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert any(feed.named("BatchItemInfo") for feed in receiver.pushed())


@pytest.mark.parametrize("worker_hears_first", [True, False])
def test_a_waiting_bulk_push_goes_one_by_one_once_bulk_is_off(world, receiver, subscriber, worker_hears_first):
    _, holder = subscriber("push", "--bulk")
    queue(world, NEW_DAY)
    change_registration(delivers_in_bulk=False)
    if not worker_hears_first:
        deliver(dispatch=False)
    deliver()
    assert receiver.applied() == holder.feed().readings


@pytest.mark.parametrize("options", [(), ("--bulk",)])
@pytest.mark.parametrize("worker_hears_first", [True, False])
def test_a_waiting_push_is_notified_once_the_address_is_swapped(
    world, receiver, subscriber, options, worker_hears_first
):
    app, holder = subscriber("push", *options)
    queue(world, NEW_DAY)
    change_registration(batch_uri="", notify_uri=f"{receiver.address}/notify")
    if not worker_hears_first:
        deliver(dispatch=False)
    deliver()
    assert 500 in announced(receiver, app.client() if options else holder)


def test_a_waiting_bulk_notification_is_pushed_once_the_address_is_swapped(world, receiver, subscriber):
    subscriber("notify", "--bulk")
    queue(world, NEW_DAY)
    receiver.echoes = True
    change_registration(notify_uri="", batch_uri=f"{receiver.address}/push")
    deliver()
    assert [each.value for each in receiver.applied()] == [500]


def test_what_waits_at_a_paused_address_follows_the_subscription_to_the_other(world, receiver, subscriber):
    _, holder = subscriber("push", "--notify-uri", f"{receiver.address}/notify")
    receiver.clear()
    outbox.pause(Endpoint.objects.get(kind="push"), "it is down", at=timezone.now())
    queue(world, NEW_DAY)
    chosen = entry(element("Subscription", deliveryMethod="notify"), None, holder.resource)
    assert holder.request("PUT", f"Subscription/{holder.id}", chosen).status_code == 200
    deliver()
    assert announced(receiver, holder) == {500}


def test_a_requested_delivery_and_word_of_a_revocation_follow_a_swapped_address(receiver, subscriber):
    app, holder = subscriber("notify")
    assert app.client().request("POST", f"Batch/Bulk/{app.id}").status_code == 202
    command("revoke", app.on_paper("alice").id)
    consumers.run(timezone.now())
    receiver.echoes = True
    change_registration(notify_uri="", batch_uri=f"{receiver.address}/push")
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert [each.get("status") for feed in receiver.pushed() for each in feed.named("Authorization")] == ["0"]


def test_a_hold_that_begins_while_a_push_is_on_its_way_only_delays_it(world, receiver, subscriber, monkeypatch):
    app, holder = subscriber("push")
    queue(world, NEW_DAY)

    def hold_once(self, job, *, at):
        monkeypatch.undo()
        command("review_application", app.id, "hold")

    monkeypatch.setattr("custodian.api.messages.channels.Push.check", hold_once)
    deliver()
    command("review_application", app.id, "approve")
    deliver()
    assert receiver.applied() == holder.feed().readings


def test_an_earlier_move_in_is_pushed_although_the_address_was_corrected_after_it(world, receiver):
    world.customer("alice")
    header = "account,email,meter,zone,move_in,address"
    world.roster("A1,alice@example.com,meter-1001,UTC,2024-01-11,1 Elm St", header=header)
    world.load(usage(range(48)))
    holder = world.app("Solar", "--batch-uri", f"{receiver.address}/push").on_paper("A1", "FB=4_5")
    deliver()
    world.roster("A1,alice@example.com,meter-1001,UTC,2024-01-10,1 Elm St", header=header)
    world.roster("A1,alice@example.com,meter-1001,UTC,2024-01-10,2 Elm St", header=header)
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert len(receiver.applied()) == 48


def test_a_widened_consent_is_pushed_although_it_was_changed_again(world, receiver, subscriber):
    _, holder = subscriber("push")

    def amend(**changes):
        authorization = Authorization.objects.get()
        terms = consent.Terms(**vars(consent.terms_of(authorization)) | changes)
        consent.amend(authorization=authorization, terms=terms, by=consent.By.CUSTOMER, at=timezone.now())

    amend(data_end=T0 + DAY)
    deliver()
    assert len(receiver.applied()) == 24
    amend(data_end=None)
    amend(ends_at=timezone.now().replace(year=timezone.now().year + 2, day=1))
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert len(receiver.applied()) == 48


def test_a_deletion_is_pushed_although_a_move_took_its_day_away_before_the_worker_came(world, receiver, subscriber):
    _, holder = subscriber("push")
    delete_first_block(world)
    world.roster("alice,meter-1001,,,2024-01-11,")
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert len(receiver.applied()) == 24


def test_what_a_narrower_scope_leaves_out_is_pushed_as_deleted_and_the_rest_not_again(world, receiver, subscriber):
    world.load(usage([3], number="gas-1", codes=GAS), "--customer", "alice")
    app, holder = subscriber("push", scope="FB=4_5_10")
    count, client, address = len(receiver.seen), app.client(), holder.said["authorizationURI"]
    assert client.request("PUT", address, client.get(address).text.replace("_10", "")).status_code == 200
    deliver()
    assert receiver.applied() == holder.feed().readings
    assert not any(feed.readings for feed in receiver.pushed()[count:])


class Relay(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper()
            if verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                self.server.taken.append(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write({b"RCPT": self.server.answer, b"QUIT": b"221 bye"}.get(verb, b"250 ok") + b"\r\n")


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (b"554 5.7.1 Relay access denied", "delivered"),
        (b"550 relay not permitted", "delivered"),
        (b"553 5.1.8 Sender address rejected: unknown user", "delivered"),
        (b"552 5.2.2 Mailbox full", "delivered"),
        (b"450 4.1.1 User unknown for now", "delivered"),
        (b"550 5.1.1 User unknown", "dropped"),
        (b"550 No such user here", "dropped"),
    ],
)
def test_only_a_bad_address_drops_a_receipt(world, settings, answer, status):
    with socketserver.TCPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, args=[0.01], daemon=True).start()
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = relay.server_address
        relay.answer, relay.taken = answer, []
        world.app().on_paper(world.customer("alice", usage([1])))
        deliver()
        relay.answer = b"250 ok"
        deliver(seconds=10)
        relay.shutdown()
    assert Delivery.objects.get(topic="receipt").status == status
    assert len(relay.taken) == (status == "delivered")

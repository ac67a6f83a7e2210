"""The schedule, pauses, replays and pruning."""

from datetime import timedelta
from itertools import pairwise

import pytest
from django.core import mail
from django.utils import timezone

from custodian.delivery import outbox
from custodian.delivery.models import Attempt, Delivery, Endpoint, Tally
from custodian.management import housekeeping
from custodian.runtime.ports import free_port
from oauth.models import AuthorizationEvent, Disclosure
from tests.delivery.conftest import deliver
from tests.support.documents import DAY, T0, usage


@pytest.fixture
def failing(world, receiver, subscriber):
    def start(answer):
        holder = subscriber("push")[1]
        receiver.clear()
        receiver.answer = lambda handler: answer
        world.load(usage([500]))
        deliver()
        return holder, Delivery.objects.filter(topic="usage").latest("pk")

    return start


@pytest.mark.case("PSH004")
def test_ten_tries_over_three_days_then_a_pause_and_resuming_catches_up(world, receiver, failing):
    holder, delivery = failing(500)
    while delivery.status == "pending":
        deliver(seconds=(delivery.due_at - timezone.now()).total_seconds() + 0.1)
        delivery.refresh_from_db()
    times = list(delivery.attempts.values_list("at", flat=True))
    assert (len(times), delivery.status, len({each.headers["webhook-id"] for each in receiver.seen})) == (
        10,
        "failed",
        1,
    )
    assert times[1] - times[0] < timedelta(seconds=10)
    assert timedelta(days=2.4) < times[-1] - times[0] < timedelta(days=3.7)
    assert all(before < after for before, after in pairwise(times))
    assert set(delivery.attempts.values_list("http_status", "outcome")) == {(500, "the receiver answered 500")}

    housekeeping.run(at=timezone.now() + timedelta(days=5, minutes=1))
    receiver.answer = lambda handler: 200
    world.load(usage([600], T0 + DAY))
    deliver(days=6)
    assert (mail.outbox[-1].to, mail.outbox[-1].subject, receiver.accepted) == (
        ["dev@example.com"],
        "Deliveries paused: Solar Quotes",
        [],
    )
    housekeeping.run(at=timezone.now() + timedelta(days=60))
    outbox.resume(delivery.endpoint, at=timezone.now())
    deliver(days=60)
    assert receiver.applied() == holder.feed().readings


def test_gone_pauses_at_once_and_ends_no_authorization(receiver, failing):
    holder, delivery = failing(410)
    deliver(hours=1)
    assert (
        len(receiver.seen),
        Endpoint.objects.get(pk=delivery.endpoint_id).paused_at is None,
        holder.get().status_code,
    ) == (1, False, 200)
    assert "410" in mail.outbox[-1].body


def test_retry_after_holds_back_new_messages_too(world, receiver, failing):
    holder, _ = failing((429, {"Retry-After": "600"}))
    receiver.answer = lambda handler: 200
    world.load(usage([600], T0 + DAY))
    deliver(seconds=590)
    assert len(receiver.seen) == 1
    deliver(seconds=610)
    assert receiver.applied() == holder.feed().readings


def test_a_test_message_does_not_wait_out_a_long_rest(receiver, failing):
    _, delivery = failing((503, {"Retry-After": "86400"}))
    outbox.send_test(delivery.endpoint, at=timezone.now())
    deliver()
    assert len(receiver.seen) == 2


def test_a_redirect_is_not_followed(receiver, failing):
    _, delivery = failing((307, {"Location": f"{receiver.address}/elsewhere"}))
    assert ([each.path for each in receiver.seen], "redirects are not followed" in delivery.attempts.get().outcome) == (
        ["/push"],
        True,
    )


def test_a_replay_is_a_new_message_and_only_of_the_last_30_days(receiver, subscriber):
    subscriber("push")
    first = Delivery.objects.get(topic="usage")
    outbox.replay(first, at=timezone.now())
    deliver()
    assert receiver.pushed()[-1].values == list(range(48))
    assert len({each.headers["webhook-id"] for each in receiver.seen}) == len(receiver.seen)
    with pytest.raises(outbox.NotAllowed):
        outbox.replay(first, at=timezone.now() + timedelta(days=31))


def test_old_records_are_pruned_and_disclosures_and_history_kept(subscriber):
    subscriber("push")
    housekeeping.run(at=timezone.now() + timedelta(days=29))
    assert Delivery.objects.exists()
    housekeeping.run(at=timezone.now() + timedelta(days=31))
    assert [model.objects.count() for model in (Delivery, Attempt, Disclosure, AuthorizationEvent)] == [0, 0, 1, 1]
    assert Tally.objects.get().count == 2


def test_a_receipt_waits_for_the_mail_server_and_without_one_goes_to_a_file(world, settings, monkeypatch):
    monkeypatch.setenv("CUSTODIAN_HOME", str(world.folder))
    settings.EMAIL_BACKEND, settings.EMAIL_HOST, settings.EMAIL_PORT = (
        "django.core.mail.backends.smtp.EmailBackend",
        "127.0.0.1",
        free_port(),
    )
    world.app().on_paper(world.customer("alice", usage([1])))
    deliver()
    assert "could not be handed over" in Attempt.objects.get().outcome
    settings.EMAIL_BACKEND = "custodian.runtime.mail.FolderBackend"
    deliver(seconds=10)
    [path] = (world.folder / "mail").iterdir()
    assert (AuthorizationEvent.objects.get().confirmation_number in path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        0o600,
    )


def test_a_failure_among_many_notifications_costs_only_that_one_a_try(receiver, subscriber):
    app, _ = subscriber("notify")
    receiver.clear()
    receiver.answer = lambda handler: 500 if len(receiver.seen) == 9 else 200
    for _ in range(10):
        app.on_paper("alice")
    deliver()
    assert (len(receiver.seen), len(receiver.accepted)) == (30, 29)
    assert set(Delivery.objects.values_list("tries", flat=True)) == {1}
    assert not Attempt.objects.filter(outcome="").exists()

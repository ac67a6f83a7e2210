"""Several messages at once to one address."""

import itertools
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.core.mail import EmailMessage
from django.db import OperationalError, connection
from django.utils import timezone

from custodian.delivery import consumers, courier, leases, outbox, turns
from custodian.delivery.models import Delivery, Endpoint
from custodian.delivery.outbox import Owed, Topic
from espi import sql
from espi.models import RetailCustomer
from oauth.models import Authorization
from tests.delivery.conftest import deliver
from tests.support.documents import DAY, HOUR, T0, nightly
from tests.support.feeds import Feed
from tests.support.processes import on_our_store
from tests.support.receiver import Receiver, wait_for
from tests.support.world import command

CUSTOMERS = 20


class Watch:
    """Answers slowly, and notes what else was in progress as each message came."""

    def __init__(self):
        self.lock = threading.Lock()
        self.in_progress = []
        self.company = []
        self.answer = lambda: 200

    def __call__(self, handler):
        about = re.search(rb"Batch/(Bulk|Subscription/\w+)", handler.body)
        with self.lock:
            self.in_progress.append(about and about[1])
            self.company.append(list(self.in_progress))
            answer = self.answer()
        time.sleep(0.05 if answer == 200 else 0)
        with self.lock:
            self.in_progress.remove(about and about[1])
        return answer

    @property
    def most_at_once(self):
        return max(map(len, self.company))


@pytest.fixture
def watch():
    return Watch()


@pytest.fixture
def subscribe(world, receiver, watch):
    def with_address(kind, customers=CUSTOMERS):
        world.roster(*(f"account-{number},meter-{number},,,," for number in range(customers)))
        night(world, 0, customers)
        app = world.app("Solar Quotes", f"--{kind}-uri", f"{receiver.address}/{kind}")
        holders = [app.on_paper(f"account-{number}", "FB=4_5") for number in range(customers)]
        deliver()
        receiver.clear()
        receiver.answer = watch
        return holders

    return with_address


def night(world, day, customers=CUSTOMERS):
    world.load(nightly(*((f"meter-{number}", T0 + day * DAY, HOUR, day, "Wh") for number in range(customers))))


def lose_the_connection(*arguments, **options):
    sql.rows("SELECT pg_terminate_backend(pg_backend_pid())")


def owe_again(authorizations, times):
    """Messages that do not merge."""
    application_id = Authorization.objects.first().application_id
    messages = [
        Owed(application_id, "push", Topic.USAGE, pk, details={"requested": number + 1})
        for pk in authorizations
        for number in range(times)
    ]
    outbox.owe(messages, at=timezone.now())


@pytest.mark.parametrize("kind", ["notify", "batch"])
def test_a_slow_address_gets_eight_at_once_and_each_message_once(world, receiver, watch, subscribe, kind):
    subscribe(kind)
    together = threading.Barrier(turns.LANES)

    def the_last_wait_for_each_other(handler):
        with watch.lock:
            number = next(numbers)
        if number >= CUSTOMERS - turns.LANES:
            together.wait(10)
        return watch(handler)

    numbers = itertools.count()
    receiver.answer = the_last_wait_for_each_other
    night(world, 1)
    deliver()
    assert watch.most_at_once == turns.LANES
    assert len({each.headers["webhook-id"] for each in receiver.accepted}) == len(receiver.seen) == CUSTOMERS


def test_a_very_slow_address_gets_all_its_lanes_after_one_answer(world, receiver, subscribe):
    subscribe("notify", 1 + turns.LANES)
    together = threading.Barrier(turns.LANES)

    def the_first_slowly_and_the_rest_together(handler):
        if len(receiver.seen) == 1:
            time.sleep(0.2)
        else:
            together.wait(10)
        return 200

    receiver.answer = the_first_slowly_and_the_rest_together
    night(world, 1, 1 + turns.LANES)
    deliver()
    assert len(receiver.accepted) == 1 + turns.LANES


def test_no_lane_is_added_while_it_is_the_worker_that_is_slow(world, watch, subscribe, monkeypatch):
    subscribe("batch", 4)
    monkeypatch.setattr(courier, "_OVERWORKED", 0)
    night(world, 1, 4)
    deliver()
    assert watch.most_at_once == 1


def test_receipts_go_to_a_slow_relay_one_at_a_time(subscribe, watch, monkeypatch):
    holders = subscribe("notify", 4)
    RetailCustomer.objects.update(email="everyone@example.com")
    monkeypatch.setattr(EmailMessage, "send", lambda mail: watch(SimpleNamespace(body=b"mail")))
    Endpoint.objects.filter(kind="notify").update(paused_at=timezone.now())
    for each in holders:
        command("revoke", each.id)
    deliver()
    assert (len(watch.company), watch.most_at_once) == (4, 1)


def test_an_address_that_hangs_in_all_its_lanes_delays_no_other(world, receiver, subscribe):
    subscribe("notify", 1 + turns.LANES)
    released = threading.Event()

    def the_first_slowly_and_the_rest_not_yet(handler):
        released.wait(0.2 if len(receiver.seen) == 1 else 10)
        return 200

    with Receiver() as other, ThreadPoolExecutor(1) as worker:
        world.app("Other", "--batch-uri", f"{other.address}/batch").on_paper("account-0", "FB=4_5")
        receiver.answer = the_first_slowly_and_the_rest_not_yet
        night(world, 1, 1 + turns.LANES)
        consumers.run(timezone.now())
        worker.submit(courier.drain, Endpoint.objects.get(kind="notify", application__name="Solar Quotes").pk)
        wait_for(lambda: len(receiver.seen) == 1 + turns.LANES)
        courier.drain(Endpoint.objects.get(kind="push", application__name="Other").pk)
        assert other.accepted
        assert len(receiver.accepted) == 1
        released.set()
    assert len(receiver.accepted) == 1 + turns.LANES


def test_pushes_of_one_authorization_never_overlap_and_one_in_bulk_goes_alone(receiver, watch, subscribe):
    subscribe("batch", 4)
    ids = list(Authorization.objects.values_list("pk", flat=True))
    owe_again([*ids[:2], None, *ids[2:]], times=4)
    deliver()
    assert len(receiver.accepted) == 20
    assert watch.most_at_once > 1
    for together in watch.company:
        assert max(Counter(together).values()) == 1
        assert together == [b"Bulk"] or b"Bulk" not in together


@pytest.mark.parametrize(("refusal", "still_after"), [(500, 20), (429, 200)])
def test_after_a_refusal_it_gets_one_at_a_time_for_a_while(world, receiver, watch, subscribe, refusal, still_after):
    subscribe("notify", 12)
    answers = iter([200] * 4 + [refusal])
    watch.answer = lambda: next(answers, 200)
    night(world, 1, 12)
    deliver()
    assert watch.most_at_once > 1

    watch.company.clear()
    night(world, 2, 12)
    deliver(seconds=still_after)
    assert watch.most_at_once == 1
    assert not Delivery.objects.filter(status="pending").exists()

    night(world, 3, 12)
    deliver(seconds=2 * still_after)
    assert watch.most_at_once > 1


def test_lanes_end_within_the_turn_in_which_one_fails(world, receiver, watch, subscribe):
    subscribe("batch")
    answers = iter([200] * 4 + [500])
    watch.answer = lambda: next(answers, 200)
    night(world, 1)
    deliver()
    assert [len(together) for together in watch.company[-6:]] == [1] * 6


def test_retry_after_stops_every_lane(world, receiver, watch, subscribe):
    subscribe("batch")
    answers = iter([200] * 4 + [(429, {"Retry-After": "600"})])
    watch.answer = lambda: next(answers, 200)
    night(world, 1)
    deliver()
    assert len(receiver.seen) < CUSTOMERS
    assert Endpoint.objects.get(kind="push").leased_until > timezone.now() + timedelta(seconds=500)


@pytest.mark.parametrize(("refusal", "least_rest"), [((429, {"Retry-After": "600"}), 500), (500, 10)])
def test_a_database_error_in_one_lane_shortens_neither_anothers_retry_after_nor_the_lease(
    world, receiver, subscribe, monkeypatch, refusal, least_rest
):
    subscribe("batch", 3)
    night(world, 1, 3)
    consumers.run(timezone.now())
    together = threading.Barrier(2)
    finish = leases.finish

    def the_first_slowly_and_then_one_of_two_refused(handler):
        if len(receiver.seen) == 1:
            time.sleep(0.05)
            return 200
        return refusal if together.wait(10) else 200

    def lose_the_connection_in_the_other(outcomes):
        if len(receiver.seen) > 1 and outcomes[0].status == "delivered":
            lose_the_connection()
        finish(outcomes)

    receiver.answer = the_first_slowly_and_then_one_of_two_refused
    monkeypatch.setattr(leases, "finish", lose_the_connection_in_the_other)
    endpoint = Endpoint.objects.filter(kind="push")
    with pytest.raises(OperationalError):
        courier.drain(endpoint.get().pk)
    assert endpoint.get().leased_until > timezone.now() + timedelta(seconds=least_rest)


@pytest.mark.parametrize(("owner", "write"), [(leases, "finish"), (courier.Courier, "fall_back")])
def test_a_retry_after_holds_though_its_own_lane_then_loses_the_database(
    world, receiver, subscribe, monkeypatch, owner, write
):
    subscribe("batch", 1)
    night(world, 1, 1)
    consumers.run(timezone.now())
    receiver.answer = lambda handler: (429, {"Retry-After": "600"})
    monkeypatch.setattr(owner, write, lose_the_connection)
    endpoint = Endpoint.objects.filter(kind="push")
    with pytest.raises(OperationalError):
        courier.drain(endpoint.get().pk)
    assert endpoint.get().leased_until > timezone.now() + timedelta(seconds=500)


def test_a_worker_killed_with_every_lane_in_flight_loses_no_message(world, receiver, subscribe):
    holders = subscribe("batch", 1 + turns.LANES)
    killed = threading.Event()

    def the_first_slowly_and_the_rest_never(handler):
        if len(receiver.seen) == 1:
            time.sleep(0.2)
            return 200
        killed.wait(60)
        return None

    receiver.answer = the_first_slowly_and_the_rest_never
    night(world, 1, len(holders))
    consumers.run(timezone.now())
    drain = f"""
from custodian import tasks
# On a busy machine, a new process would find itself too slow for more lanes.
tasks.courier._OVERWORKED = 60
tasks.drain({Endpoint.objects.get(kind="push").pk})
"""
    with subprocess.Popen([sys.executable, "-c", drain], env=on_our_store()) as worker:
        try:
            wait_for(lambda: len(receiver.seen) == len(holders))
        finally:
            worker.kill()
            killed.set()
    first_tries = sorted(each.headers["webhook-id"] for each in receiver.seen)
    assert len(receiver.accepted) == 1

    receiver.answer = lambda handler: 200
    deliver(seconds=leases.LEASE.total_seconds())
    assert sorted(each.headers["webhook-id"] for each in receiver.accepted) == first_tries
    assert [Feed(each.body).values for each in receiver.accepted] == [[1]] * len(holders)


def test_a_revocation_holds_in_every_lane(world, receiver, watch, subscribe):
    holders = subscribe("batch")
    night(world, 1)
    consumers.run(timezone.now())
    command("revoke", holders[-1].id)
    deliver(dispatch=False)
    assert len(receiver.accepted) == CUSTOMERS - 1
    assert not [each for each in receiver.seen if holders[-1].id.encode() in each.body]


def test_a_worker_that_stalled_past_its_lease_sends_no_more_and_leaves_the_lease_alone(world, receiver, subscribe):
    subscribe("batch", 3)
    night(world, 1, 3)
    consumers.run(timezone.now())
    endpoint = Endpoint.objects.filter(kind="push")
    the_others_lease = timezone.now() + 2 * leases.LEASE

    def taken_over(handler):
        endpoint.update(leased_until=the_others_lease)
        connection.close()
        return 200

    receiver.answer = taken_over
    courier.drain(endpoint.get().pk)
    assert len(receiver.seen) == 1
    assert endpoint.get().leased_until == the_others_lease

"""Serves many endpoints together, as when one event is owed to a thousand subscribers.

One thread does the database's work, a batch at a time. Each wait for a receiver has a thread of its own, so a slow
one delays only itself. A message takes four steps: claimed, dialled, sent, and recorded. Endpoints that have
one address hand their connections on to each other.
"""

import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

from django.db import DEFAULT_DB_ALIAS, InterfaceError, OperationalError, transaction
from django.utils import timezone

from custodian.delivery import channels, courier, leases, sender, transports
from custodian.delivery.courier import Courier
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Status
from espi import sql

# Messages in hand in each worker, for each channel. Endpoints that are known to fail may have half of these places.
MOST_IN_HAND = 1000
BATCH = 100
# The seconds between looks for more that is due, and before another try at an endpoint that a writer had locked.
_LOOK_EVERY = 0.5
_LOCKED_PAUSE = 0.02
_serving: dict[str, threading.Lock] = {}


@dataclass(eq=False)
class _Errand:
    """One message in hand."""

    courier: Courier
    job: leases.Claim
    began: float
    was_failing: bool
    is_sent: bool = False
    reply: sender.Reply | None = None
    error: Exception | None = None


def serve() -> None:
    """Until nothing is due. Each channel has places of its own, so that one door's night holds up no other's event."""
    for kind, channel in channels.by_kind().items():
        # One at a time in each worker, since it finds by itself what falls due meanwhile.
        serving = _serving.setdefault(kind, threading.Lock())
        if channel.is_crowd and serving.acquire(blocking=False):
            try:
                _Crowd(kind).run()
            finally:
                serving.release()


class _Crowd:
    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.threads = ThreadPoolExecutor(MOST_IN_HAND, "crowd")
        # Endpoints that may have something to send, in their turn. One that was just served keeps its connection.
        self.waiting: dict[int, None] = {}
        self.connected: dict[int, Courier] = {}
        # Open connections that no endpoint is using, by address.
        self.spare: dict[str, list[transports.Transport]] = defaultdict(list)
        self.in_hand: set[_Errand] = set()
        self.returned: queue.SimpleQueue[_Errand] = queue.SimpleQueue()
        self.dialled: list[_Errand] = []
        self.ended: list[_Errand] = []
        self.look_at = 0.0

    def run(self) -> None:
        try:
            self.look()
            while self.in_hand or self.can_claim():
                if self.can_claim():
                    self.claim()
                self.collect()
                if self.dialled:
                    self.send()
                if self.ended:
                    self.record()
                if not self.waiting and time.monotonic() > self.look_at:
                    self.look()
        finally:
            # After a fault, what was in hand falls due again when its lease ends.
            self.threads.shutdown(cancel_futures=True)
            for each in (*self.connected.values(), *(errand.courier for errand in self.in_hand)):
                each.transport.close()
            self.close_spares(keep=())

    def look(self) -> None:
        self.waiting.update(dict.fromkeys(leases.due_of([self.kind], at=timezone.now())))
        self.look_at = time.monotonic() + _LOOK_EVERY

    def can_claim(self) -> bool:
        has_room = len(self.in_hand) < MOST_IN_HAND
        return bool(self.waiting or self.connected) and has_room and not courier.stopping.is_set()

    def next_couriers(self) -> dict[int, Courier]:
        """Those that are connected, and a batch of new ones as far as there is room."""
        chosen = self.connected
        self.connected = {}
        room = max(MOST_IN_HAND - len(self.in_hand) - len(chosen), 0)
        new = list(islice(self.waiting, min(room, BATCH)))
        for endpoint_id in new:
            del self.waiting[endpoint_id]
        failing = sum(errand.was_failing for errand in self.in_hand)
        for endpoint in _endpoints(set(new) - chosen.keys()):
            failing += bool(endpoint.failing_since)
            if not endpoint.failing_since or failing <= MOST_IN_HAND // 2:
                chosen[endpoint.pk] = Courier(endpoint)
        return chosen

    def claim(self) -> None:
        was_connected = set(self.connected)
        couriers = self.next_couriers()
        now = timezone.now()
        jobs = leases.claim_one_of_each(couriers, at=now)
        for idle in was_connected - {job.endpoint_id for job in jobs}:
            self.put_by(couriers[idle])
        for job in jobs:
            its = couriers[job.endpoint_id]
            if job.endpoint_id not in was_connected and (spare := self.spare.get(job.address)):
                its.transport = spare.pop()
            errand = _Errand(its, job, time.monotonic(), was_failing=bool(its.endpoint.failing_since))
            self.in_hand.add(errand)
            try:
                its.channel.check(job, at=now)
            except channels.NotOwed as reason:
                errand.error = reason
                self.ended.append(errand)
            else:
                self.dial(errand)
        self.close_spares(keep={job.address for job in jobs})

    def dial(self, errand: _Errand) -> None:
        transport = errand.courier.transport
        if transport.reopen(errand.job.address):
            self.dialled.append(errand)
        else:
            self.threads.submit(self.wait_on, errand, transport.open, errand.job.address)

    def put_by(self, its: Courier) -> None:
        self.spare[its.endpoint.url].append(its.transport)

    def close_spares(self, *, keep: Collection[str]) -> None:
        for address in self.spare.keys() - keep:
            for transport in self.spare.pop(address):
                transport.close()

    def wait_on(self, errand: _Errand, step: Callable[..., Any], *arguments: Any) -> None:
        """In a thread of its own, which never touches the database."""
        try:
            errand.reply = step(*arguments)
        except Exception as error:
            errand.error = error
        self.returned.put(errand)

    def collect(self) -> None:
        """Takes what has come back, and waits for some only if there is nothing else to do."""
        patience = 0.0
        if self.in_hand and not self.can_claim():
            patience = _LOCKED_PAUSE if self.dialled or self.ended else _LOOK_EVERY
        while True:
            try:
                errand = self.returned.get(timeout=patience)
            except queue.Empty:
                return
            (self.ended if errand.is_sent or errand.error else self.dialled).append(errand)
            patience = 0

    def send(self) -> None:
        """The connections are open, so this is the last look at consent."""
        with transaction.atomic():
            ready, self.dialled = _lock(self.dialled)
            by_channel = defaultdict(list)
            for errand in ready:
                by_channel[errand.courier.channel].append(errand)
            messages: dict[_Errand, Any] = {}
            for channel, errands in by_channel.items():
                messages.update(zip(errands, _built(channel, [each.job for each in errands]), strict=True))
            owed = [errand for errand in ready if not isinstance(messages[errand], Exception)]
            numbers = leases.numbers(errand.job for errand in owed if errand.courier.endpoint.ordered)
        for errand, message in messages.items():
            errand.job = errand.job._replace(number=numbers.get(errand.job.id, errand.job.number))
            if isinstance(message, Exception):
                errand.error = message
                self.ended.append(errand)
            else:
                errand.is_sent = True
                self.threads.submit(self.wait_on, errand, _post, errand, message)

    def record(self) -> None:
        now = timezone.now()
        with transaction.atomic():
            done, self.ended = _lock(self.ended)
            outcomes = [each.courier.outcome(each.job, each.reply, each.error, each.began) for each in done]
            leases.finish(outcomes)
            leases.free((each.job.endpoint_id for each in done), at=now)
            for errand, outcome in zip(done, outcomes, strict=True):
                self.in_hand.remove(errand)
                self.follow_up(errand, outcome)

    def follow_up(self, errand: _Errand, outcome: leases.Outcome) -> None:
        its = errand.courier
        now = timezone.now()
        if outcome.status in (Status.PENDING, Status.FAILED):
            its.transport.close()
            courier.log_failure(errand.job, outcome)
            its.failed(errand.job, errand.reply, now)
            if its.rests_until:
                leases.free([its.endpoint.pk], at=its.rests_until)
            return
        if outcome.status == Status.DELIVERED and its.endpoint.failing_since:
            its.recovered(now)
        if len(self.in_hand) + len(self.connected) < MOST_IN_HAND - BATCH:
            self.connected[its.endpoint.pk] = its
        else:
            # Places are short, so it goes to the back of the line.
            self.put_by(its)
            self.waiting[its.endpoint.pk] = None


def _endpoints(ids: set[int]) -> list[Endpoint]:
    """Without the ORM's query, which costs as much as the sending."""
    names = [field.attname for field in Endpoint._meta.concrete_fields]
    query = f"SELECT {', '.join(names)} FROM delivery_endpoint WHERE id = ANY(%s::bigint[])"
    return [Endpoint.from_db(DEFAULT_DB_ALIAS, names, row) for row in sql.rows(query, sql.integers(ids))]


def _lock(errands: list[_Errand]) -> tuple[list[_Errand], list[_Errand]]:
    """Those whose endpoints are ours until the transaction ends, and those that a writer has."""
    wanted = {errand.job.endpoint_id for errand in errands}
    busy = wanted - leases.lock(wanted)
    if busy:
        # One that has been deleted will never be free.
        busy = set(Endpoint.objects.filter(pk__in=busy).values_list("pk", flat=True))
    ours = [errand for errand in errands if errand.job.endpoint_id not in busy]
    return ours, [errand for errand in errands if errand.job.endpoint_id in busy]


def _built(channel: channels.Channel, jobs: list[leases.Claim]) -> list[Any]:
    """A message or an exception for each. One that cannot be built does not fail the others."""
    try:
        with transaction.atomic():
            return channel.build_all(jobs, at=timezone.now())
    except (OperationalError, InterfaceError):
        raise
    except Exception as error:
        if len(jobs) == 1:
            return [error]
    return [built for job in jobs for built in _built(channel, [job])]


def _post(errand: _Errand, message: Any) -> sender.Reply | None:
    its = errand.courier
    return its.transport.send(message, its.channel.sign(errand.job, message, at=timezone.now()))

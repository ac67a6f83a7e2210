"""Sends what is due to one endpoint."""

import contextlib
import logging
import math
import threading
import time
from datetime import datetime, timedelta
from http import HTTPStatus
from typing import Any

from django.db import InterfaceError, OperationalError, connection
from django.utils import timezone

from custodian.delivery import channels, leases, outbox, sender, transports
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Status, Topic
from custodian.delivery.turns import Turn
from custodian.monitoring import logs

# In each worker. Failing endpoints may take only some of the threads, and the sweep always finds one free.
THREADS = 64
_healthy = threading.Semaphore(36)
_failing = threading.Semaphore(20)
TURN = 20
FAILURES_A_TURN = 3
MOST_AT_ONCE = 64
# For so many seconds, what was read of consent for a batch may be relied on.
FRESH = 0.25
# In seconds. A receiver that answers sooner is served best by one lane.
_KEPT_WAITING = 0.005
# A slower one gets another lane for each of these that it takes, since a turn may have room for few of its answers.
_WAIT_FOR_A_LANE = 0.025
# If a message takes longer to build, it is we who are slow, and more lanes would only use up each other's time.
_OVERWORKED = 1.0
# An attempt that began later than this might outlast the lease, and overlap another worker's.
_LATEST_START = leases.LEASE.total_seconds() - sender.DEADLINE - FRESH
# For so long, an endpoint is sent one message at a time.
AFTER_FAILURE = timedelta(seconds=30)
AFTER_TOO_MANY = timedelta(minutes=5)
stopping = threading.Event()
log = logging.getLogger(__name__)


def drain(endpoint_id: int) -> None:
    endpoint = Endpoint.objects.filter(pk=endpoint_id).select_related("application").first()
    threads = _failing if endpoint and endpoint.failing_since else _healthy
    if not endpoint or not threads.acquire(blocking=False):
        return
    try:
        now = timezone.now()
        until = now + leases.LEASE
        if Endpoint.objects.filter(pk=endpoint_id, leased_until__lte=now).update(leased_until=until):
            _take_turn(endpoint, held_until=until)
    finally:
        threads.release()


def _take_turn(endpoint: Endpoint, *, held_until: datetime) -> None:
    turn = _turn_at(endpoint, held_until=held_until)
    free_at = None
    try:
        free_at = turn.run(Courier(endpoint).serve)
    finally:
        held_until = turn.held_until or held_until
        # After an error the lease runs out by itself, unless the receiver asked for a longer rest.
        if turn.rests_until and turn.rests_until > held_until:
            free_at = turn.rests_until
        if free_at:
            Endpoint.objects.filter(pk=endpoint.pk, leased_until=held_until).update(leased_until=free_at)


def _turn_at(endpoint: Endpoint, *, held_until: datetime | None) -> Turn:
    return Turn(endpoint, lambda turn: Courier(endpoint).serve(turn), seconds=TURN, held_until=held_until)


def _more_lanes(*, building: float, waiting: float) -> int:
    if waiting < _KEPT_WAITING or building > _OVERWORKED:
        return 0
    return math.ceil(waiting / _WAIT_FOR_A_LANE)


def _verdict(reply: sender.Reply | None, error: Exception | None) -> tuple[str, str]:
    """A delivery's status after an attempt, and the words for its record."""
    if isinstance(error, channels.NotOwed | transports.Undeliverable):
        return Status.DROPPED, f"not sent: {error}"
    if isinstance(error, sender.Failed):
        return Status.PENDING, str(error)
    if error:
        # One message that cannot be built must not stop the others.
        log.error("a delivery could not be built", exc_info=error)
        return Status.PENDING, "a fault on our side"
    if reply and reply.refusal:
        return Status.PENDING, reply.refusal
    return Status.DELIVERED, "delivered"


def log_failure(job: Any, outcome: leases.Outcome) -> None:
    logs.correlation_id.set(f"msg_{job.public_id}")
    facts = {"kind": job.kind, "application": job.application_id, "tries": job.tries, "cause": outcome.outcome}
    log.warning("a delivery failed", extra={"facts": facts})


class Courier:
    """One lane to an endpoint."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.channel = channels.of(endpoint.kind)
        self.transport = self.channel.transport()
        self.rests_until: datetime | None = None
        # By the last message. None before the first.
        self.lanes_wanted: int | None = None

    def run(self) -> datetime:
        """Takes one turn, and says when the next may begin."""
        return _turn_at(self.endpoint, held_until=None).run(self.serve)

    def serve(self, turn: Turn) -> None:
        failures = 0
        count = 1
        with contextlib.closing(self.transport):
            while True:
                if failures >= FAILURES_A_TURN or stopping.is_set():
                    turn.rest(until=timezone.now())
                began = time.monotonic()
                claims = turn.claim(self, count, only_if_last=self.lanes_wanted == 0)
                if not claims:
                    return
                # Not for mail: a relay may limit its sessions.
                if self.lanes_wanted and claims[0].authorization_id and isinstance(self.transport, transports.Http):
                    turn.widen(by=self.lanes_wanted)
                try:
                    failures = 0 if self.send(self.channel.prepare(claims), began + FRESH) else failures + 1
                finally:
                    if self.rests_until:
                        turn.rest(until=self.rests_until)
                # For a quick receiver, several messages share one trip to the database.
                is_quick = not self.lanes_wanted and time.monotonic() < began + FRESH / 2
                count = min(2 * count, MOST_AT_ONCE) if self.channel.is_batched and is_quick and not failures else 1

    def send(self, jobs: list[Any], stale_at: float) -> bool:
        """Stops at the first failure, or when what was read of consent is no longer fresh. False after a failure."""
        outcomes = []
        failed = False
        try:
            for job in jobs:
                if time.monotonic() > stale_at + _LATEST_START:
                    raise channels.NotYet
                outcome, reply = self.attempt(job)
                outcomes.append(outcome)
                failed = outcome.status in (Status.PENDING, Status.FAILED)
                if failed or time.monotonic() > stale_at:
                    break
        except channels.NotYet:
            # The turn ends, or it would claim the same message again at once.
            self.rests_until = timezone.now()
        now = timezone.now()
        if failed:
            # Before any write, since one may fail.
            self.heed_retry_after(reply, now)
        leases.finish(outcomes)
        if untried := jobs[len(outcomes) :]:
            leases.release(untried, at=now)
        if self.endpoint.failing_since and any(each.status == Status.DELIVERED for each in outcomes):
            self.recovered(now)
        if failed:
            log_failure(job, outcome)
            self.failed(job, reply, now)
        return not failed

    def attempt(self, job: Any) -> tuple[leases.Outcome, sender.Reply | None]:
        logs.correlation_id.set(f"msg_{job.public_id}")
        began = time.monotonic()
        try:
            reply = self.post(job)
        except (channels.NotYet, OperationalError, InterfaceError):
            raise
        except Exception as error:
            return self.outcome(job, None, error, began), None
        return self.outcome(job, reply, None, began), reply

    def outcome(self, job: Any, reply: sender.Reply | None, error: Exception | None, began: float) -> leases.Outcome:
        status, said = _verdict(reply, error)
        due_at = timezone.now()
        if status == Status.PENDING and self.channel.steady_retry:
            due_at += timedelta(seconds=self.channel.steady_retry)
        elif status == Status.PENDING:
            # At an ordered endpoint all the rest wait for this one, so it is tried until the endpoint is paused.
            tries = min(job.tries, len(leases.DELAYS)) if self.endpoint.ordered else job.tries
            retry_at = leases.next_try(tries, reply.retry_after if reply else 0, at=due_at)
            if retry_at and job.topic != Topic.TEST:
                due_at = retry_at
            else:
                status = Status.FAILED
        return leases.Outcome(
            delivery=job.id,
            attempt=job.attempt_id,
            status=status,
            outcome=said[:500],
            http_status=reply.status if reply else None,
            milliseconds=int((time.monotonic() - began) * 1000),
            due_at=due_at,
            address=job.address,
        )

    def post(self, job: Any) -> sender.Reply | None:
        """No database connection is held while the receiver is waited for."""
        self.channel.check(job, at=timezone.now())
        connection.close()
        # Before the body is built, so that a slow handshake cannot carry data past a revocation.
        self.transport.open(job.address)
        if isinstance(self.transport, transports.Http) and not self.channel.is_proven(job):
            self.prove(job, self.transport.line)
        now = timezone.now()
        began = time.monotonic()
        message = self.channel.build(job, at=now)
        headers = self.channel.sign(leases.numbered(job) if self.endpoint.ordered else job, message, at=now)
        connection.close()
        sent_at = time.monotonic()
        reply = self.transport.send(message, headers)
        self.lanes_wanted = _more_lanes(building=sent_at - began, waiting=time.monotonic() - sent_at)
        if (sequel := getattr(message, "sequel", None)) and not (reply and reply.refusal):
            outbox.owe([sequel], at=timezone.now())
        return reply

    # Mail goes the way of every other message.
    mail = post

    def prove(self, job: Any, line: sender.Line) -> None:
        """Else anyone who registers could have our customers' data sent to a stranger's server."""
        line.challenge({})
        line.open()
        self.channel.proved(job)

    def recovered(self, now: datetime) -> None:
        self.endpoint.failing_since = None
        Endpoint.objects.filter(pk=self.endpoint.pk).update(failing_since=None)
        # What ran out of tries while the receiver was down gets one more.
        given_up = self.endpoint.deliveries.filter(status=Status.FAILED, tries=len(leases.DELAYS) + 1)
        given_up.update(status=Status.PENDING, due_at=now)

    def failed(self, job: Any, reply: sender.Reply | None, now: datetime) -> None:
        if job.topic != Topic.TEST and not self.endpoint.failing_since:
            self.endpoint.failing_since = now
            Endpoint.objects.filter(pk=self.endpoint.pk).update(failing_since=now)
        if reply and (reason := self.channel.refused(self.endpoint, reply, at=now)):
            outbox.pause(self.endpoint, reason, at=now)
        else:
            self.heed_retry_after(reply, now)
        if job.topic != Topic.TEST and not self.endpoint.ordered:
            is_too_many = reply and reply.status == HTTPStatus.TOO_MANY_REQUESTS
            self.fall_back(until=(self.rests_until or now) + (AFTER_TOO_MANY if is_too_many else AFTER_FAILURE))

    def heed_retry_after(self, reply: sender.Reply | None, now: datetime) -> None:
        """The receiver asks for rest, not this one message."""
        if reply and reply.retry_after:
            self.rests_until = now + timedelta(seconds=min(reply.retry_after, leases.LONGEST_WAIT))

    def fall_back(self, *, until: datetime) -> None:
        """It outlasts the turn, or a receiver that takes one at a time would meet eight again after each success."""
        until = max(until, self.endpoint.one_at_a_time_until or until)
        self.endpoint.one_at_a_time_until = until
        Endpoint.objects.filter(pk=self.endpoint.pk).update(one_at_a_time_until=until)

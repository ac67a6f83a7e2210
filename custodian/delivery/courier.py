"""Sends what is due to one endpoint."""

import logging
import secrets
import smtplib
import threading
import time
from datetime import datetime, timedelta

from django.core.exceptions import ObjectDoesNotExist
from django.db import InterfaceError, OperationalError, connection
from django.utils import timezone

from custodian.delivery import leases, mail, messages, outbox, sender, signing
from custodian.delivery.leases import Job
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Status, Topic
from custodian.monitoring import logs
from espi import sql
from oauth.models import Application

# In each worker. Failing endpoints may take only some of the threads, and the sweep always finds one free.
THREADS = 64
_healthy, _failing = threading.Semaphore(36), threading.Semaphore(20)
TURN = 20
FAILURES_A_TURN = 3
MOST_AT_ONCE, FRESH = 64, 0.25
stopping = threading.Event()
log = logging.getLogger(__name__)


def due(*, at: datetime) -> list[int]:
    """The endpoints that have something to send, and that no worker holds."""
    query = f"""
        SELECT e.id FROM delivery_endpoint e LEFT JOIN oauth_application app ON app.id = e.application_id
        WHERE e.leased_until <= %s
          AND (SELECT true FROM delivery_delivery d WHERE d.endpoint_id = e.id AND {leases.SENDABLE} LIMIT 1)
        ORDER BY e.leased_until"""
    return [row[0] for row in sql.rows(query, at, at)]


def drain(endpoint_id: int) -> None:
    endpoint, now = Endpoint.objects.filter(pk=endpoint_id).first(), timezone.now()
    threads = _failing if endpoint and endpoint.failing_since else _healthy
    if not endpoint or not threads.acquire(blocking=False):
        return
    try:
        held = Endpoint.objects.filter(pk=endpoint_id)
        if held.filter(leased_until__lte=now).update(leased_until=now + leases.LEASE):
            held.update(leased_until=Courier(endpoint).run())
    finally:
        threads.release()


class Courier:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.line: sender.Line | None = None
        self.rests_until: datetime | None = None

    def run(self) -> datetime:
        """Takes one turn, and says when the next may begin."""
        ends, failures, count = time.monotonic() + TURN, 0, 1
        try:
            while time.monotonic() < ends and failures < FAILURES_A_TURN and not stopping.is_set():
                began = time.monotonic()
                if not (jobs := leases.take(self.endpoint.pk, count, at=timezone.now())):
                    break
                failures = 0 if self.send(jobs, began + FRESH) else failures + 1
                if self.rests_until:
                    break
                # Notifications hold no data, so for a quick receiver several share one trip to the database.
                is_quick = self.endpoint.kind == Endpoint.Kind.NOTIFY and time.monotonic() < began + FRESH / 2
                count = min(2 * count, MOST_AT_ONCE) if is_quick and not failures else 1
        finally:
            if self.line:
                self.line.close()
        return self.rests_until or timezone.now()

    def send(self, jobs: list[Job], stale_at: float) -> bool:
        """Stops at the first failure, or when what was read of consent is no longer fresh. False after a failure."""
        outcomes = []
        for job in jobs:
            outcome, reply = self.attempt(job)
            outcomes.append(outcome)
            if (failed := outcome.status in (Status.PENDING, Status.FAILED)) or time.monotonic() > stale_at:
                break
        now = timezone.now()
        leases.finish(outcomes)
        if untried := jobs[len(outcomes) :]:
            leases.release(untried, at=now)
        if self.endpoint.failing_since and any(each.status == Status.DELIVERED for each in outcomes):
            self.recovered(now)
        if failed:
            facts = {"kind": job.kind, "application": job.application_id, "tries": job.tries, "cause": outcome.outcome}
            log.warning("a delivery failed", extra={"facts": facts})
            self.failed(job, reply, now)
        return not failed

    def attempt(self, job: Job) -> tuple[leases.Outcome, sender.Reply | None]:
        logs.correlation_id.set(f"msg_{job.public_id}")
        began, reply, status, outcome = time.monotonic(), None, Status.DELIVERED, "delivered"
        try:
            if job.kind == Endpoint.Kind.MAIL:
                self.mail(job)
            else:
                reply = self.post(job)
            if reply and not 200 <= reply.status < 300:
                moved = "; redirects are not followed" if 300 <= reply.status < 400 else ""
                raise sender.Failed(f"the receiver answered {reply.status}{moved}")
        except messages.NotOwed as reason:
            status, outcome = Status.DROPPED, f"not sent: {reason}"
        except sender.Failed as failure:
            status, outcome = Status.PENDING, str(failure)
        except (OperationalError, InterfaceError):
            raise
        except Exception:
            # One message that cannot be built must not stop the others.
            log.exception("a delivery could not be built")
            status, outcome = Status.PENDING, "a fault on our side"
        now = due_at = timezone.now()
        if status == Status.PENDING:
            retry_at = (
                None
                if job.topic == Topic.TEST
                else leases.next_try(job.tries, reply.retry_after if reply else 0, at=now)
            )
            status, due_at = (Status.PENDING, retry_at) if retry_at else (Status.FAILED, now)
        said = (outcome[:500], reply.status if reply else None, int((time.monotonic() - began) * 1000))
        return leases.Outcome(job.id, job.attempt_id, status, *said, due_at), reply

    def mail(self, job: Job) -> None:
        try:
            message = mail.build(job)
        except ObjectDoesNotExist:
            raise messages.NotOwed("what it was about has been erased") from None
        connection.close()
        try:
            message.send()
        except smtplib.SMTPRecipientsRefused as error:
            if all(code >= 500 for code, _ in error.recipients.values()):
                raise messages.NotOwed("the mail server refused the address") from error
            raise sender.Failed("the mail server put the address off") from error
        except OSError as error:
            raise sender.Failed(f"the mail could not be handed over ({type(error).__name__})") from error

    def post(self, job: Job) -> sender.Reply:
        messages.check_owed(job, at=timezone.now())
        if not self.line or self.line.url != job.address:
            if self.line:
                self.line.close()
            self.line = sender.Line(job.address)
        self.line.begin()
        if job.kind == Endpoint.Kind.PUSH and job.proven_batch_uri != job.batch_uri:
            self.prove(job, self.line)
        if not self.line.is_open():
            connection.close()
            # Before the body is built, so that a slow handshake cannot carry data past a revocation.
            self.line.open()
        now = timezone.now()
        message = messages.build(job, at=now)
        if job.kind == Endpoint.Kind.PUSH:
            connection.close()
        secrets_of = {"current": job.secret, "previous": job.previous_secret}
        headers = signing.headers(f"msg_{job.public_id}", message.body, rotated_at=job.rotated_at, at=now, **secrets_of)
        headers |= {"Content-Type": message.content_type, "Correlation-ID": headers["webhook-id"]}
        return self.line.request("POST", headers, message.body)

    def prove(self, job: Job, line: sender.Line) -> None:
        """Else anyone who registers could have our customers' data sent to a stranger's server."""
        word = secrets.token_hex(16)
        connection.close()
        reply = line.request("GET", {}, query=f"echo={word}")
        if reply.status != 200 or reply.body.strip() != word.encode():
            raise sender.Failed("the address is not proven yours: answer GET ?echo=WORD with 200 and WORD as the body")
        Application.objects.filter(pk=job.application_id).update(proven_batch_uri=job.batch_uri)

    def recovered(self, now: datetime) -> None:
        self.endpoint.failing_since = None
        Endpoint.objects.filter(pk=self.endpoint.pk).update(failing_since=None)
        # What ran out of tries while the receiver was down gets one more.
        given_up = self.endpoint.deliveries.filter(status=Status.FAILED, tries=len(leases.DELAYS) + 1)
        given_up.update(status=Status.PENDING, due_at=now)

    def failed(self, job: Job, reply: sender.Reply | None, now: datetime) -> None:
        if job.topic != Topic.TEST and not self.endpoint.failing_since:
            self.endpoint.failing_since = now
            Endpoint.objects.filter(pk=self.endpoint.pk).update(failing_since=now)
        if reply and reply.status == 410:
            outbox.pause(self.endpoint, "it answered 410 Gone", at=now)
        elif reply and reply.retry_after:
            # The receiver asks for rest, not this one message.
            self.rests_until = now + timedelta(seconds=min(reply.retry_after, leases.LONGEST_WAIT))

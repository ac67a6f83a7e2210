"""Claiming the next deliveries of an endpoint, and writing down what came of them: one statement each."""

import json
import random
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.db import transaction

from custodian.delivery import channels
from custodian.delivery.models import Delivery
from espi import sql
from oauth.models import Application

Status = Delivery.Status
# Longer than an attempt. If the worker dies, the delivery falls due again after it.
LEASE = timedelta(seconds=25)
# Between ten tries, in seconds: about three days in all.
DELAYS = (5, 20, 120, 900, 3600, 5 * 3600, 14 * 3600, 24 * 3600, 28 * 3600)
LONGEST_WAIT = 86400


class Claim(NamedTuple):
    """A delivery that one worker is about to try."""

    id: int
    public_id: str
    topic: str
    authorization_id: int | None
    since: datetime | None
    details: dict[str, Any]
    tries: int
    attempt_id: int
    endpoint_id: int
    kind: str
    application_id: int
    # The endpoint's own. Like the application's signing secrets, its credential is as stored: encrypted.
    address: str
    credential: str
    secret: str
    previous_secret: str
    rotated_at: datetime | None
    # Of a stored message.
    content_type: str
    body: bytes | None
    number: int | None


class Outcome(NamedTuple):
    delivery: int
    attempt: int
    status: str
    outcome: str
    http_status: int | None
    milliseconds: int
    due_at: datetime
    address: str = ""


# For delivery `d`, endpoint `e` and application `app`; its parameters are `sendable(at)`.
# Data waits while the application is on hold. At an ordered endpoint, a message waits for all before it.
SENDABLE = f"""d.status = '{Status.PENDING}' AND d.due_at <= %s AND e.paused_at IS NULL
    AND (app.status IS DISTINCT FROM {Application.Status.ON_HOLD:d} OR e.kind || ' ' || d.topic <> ALL(%s::text[]))
    AND (NOT e.ordered OR d.id = (
        SELECT min(id) FROM delivery_delivery
        WHERE endpoint_id = e.id AND body IS NOT NULL AND status IN ('{Status.PENDING}', '{Status.FAILED}')))"""
# For commits whose loss only repeats a delivery: they wait for neither the disk nor a standby. The last commit before
# a message leaves is not one of them. It holds its disclosure, its number, or the try that keeps later changes out.
_HASTE = "set_config('synchronous_commit', 'off', true)"
_ONE_MORE_TRY = "tries = least(tries, 32766) + 1"
_CLAIMED = """d.id, d.public_id, d.topic, d.authorization_id, d.since, d.details, d.tries, attempt.id,
           e.id, e.kind, app.id, e.url, e.encrypted_credential,
           app.encrypted_signing_secret, app.encrypted_previous_signing_secret, app.signing_secret_rotated_at,
           d.content_type, d.body, d.number"""
_DUE = f"""
    SELECT e.id FROM delivery_endpoint e LEFT JOIN oauth_application app ON app.id = e.application_id
    WHERE e.leased_until <= %s AND e.kind = ANY(%s::text[])
      AND (SELECT true FROM delivery_delivery d WHERE d.endpoint_id = e.id AND {SENDABLE} LIMIT 1)"""
# A worker that stalled past its lease finds another end to it, and gets nothing. Beside messages in hand, one without
# an authorization is not taken, since it may be about any of them.
_CLAIM = f"""
    WITH e AS (
        SELECT * FROM delivery_endpoint WHERE id = %s AND leased_until = coalesce(%s, leased_until) FOR NO KEY UPDATE),
    app AS (SELECT app.* FROM e LEFT JOIN oauth_application app ON app.id = e.application_id),
    next AS (
        SELECT d.* FROM e, app, LATERAL (
            SELECT d.id, d.authorization_id FROM delivery_delivery d
            WHERE d.endpoint_id = e.id AND {SENDABLE} AND coalesce(d.authorization_id, 0) <> ALL(%s::bigint[])
            ORDER BY d.due_at, d.id LIMIT %s FOR UPDATE SKIP LOCKED) d
        WHERE d.authorization_id IS NOT NULL OR %s),
    renewed AS (
        UPDATE delivery_endpoint SET leased_until = %s WHERE id = (SELECT id FROM e) AND EXISTS (SELECT FROM next)),
    taken AS (
        UPDATE delivery_delivery SET {_ONE_MORE_TRY}, due_at = %s
        WHERE id = ANY(ARRAY(SELECT id FROM next)) RETURNING *),
    attempt AS (
        INSERT INTO delivery_attempt (delivery_id, at, address, outcome)
        SELECT id, %s, %s, '' FROM taken RETURNING id, delivery_id)
    SELECT {_CLAIMED}
    FROM e, app, taken d JOIN attempt ON attempt.delivery_id = d.id
    ORDER BY d.id"""
# Whoever holds many endpoints waits for none: a writer locks many too, and each could wait for the other.
_CLAIM_ONE_OF_EACH = f"""
    WITH free AS (
        SELECT * FROM delivery_endpoint WHERE id = ANY(%s::bigint[]) AND leased_until <= %s
        FOR NO KEY UPDATE SKIP LOCKED),
    next AS (
        SELECT d.* FROM free e LEFT JOIN oauth_application app ON app.id = e.application_id, LATERAL (
            SELECT d.id, d.endpoint_id FROM delivery_delivery d WHERE d.endpoint_id = e.id AND {SENDABLE}
            ORDER BY d.due_at, d.id LIMIT 1 FOR UPDATE SKIP LOCKED) d),
    e AS (
        UPDATE delivery_endpoint SET leased_until = %s
        WHERE id = ANY(ARRAY(SELECT endpoint_id FROM next)) RETURNING *),
    taken AS (
        UPDATE delivery_delivery SET {_ONE_MORE_TRY}, due_at = %s
        WHERE id = ANY(ARRAY(SELECT id FROM next)) RETURNING *),
    attempt AS (
        INSERT INTO delivery_attempt (delivery_id, at, address, outcome)
        SELECT d.id, %s, e.url, '' FROM taken d JOIN e ON e.id = d.endpoint_id RETURNING id, delivery_id)
    SELECT {_CLAIMED}
    FROM taken d JOIN attempt ON attempt.delivery_id = d.id JOIN e ON e.id = d.endpoint_id
    LEFT JOIN oauth_application app ON app.id = e.application_id
    WHERE {_HASTE} IS NOT NULL ORDER BY d.id"""
_LOCK = "SELECT id FROM delivery_endpoint WHERE id = ANY(%s::bigint[]) FOR NO KEY UPDATE SKIP LOCKED"
_NUMBER = """
    WITH e AS (
        UPDATE delivery_endpoint SET next_number = next_number + 1 WHERE id = ANY(%s::bigint[])
        RETURNING id, next_number)
    UPDATE delivery_delivery d SET number = e.next_number - 1 FROM e
    WHERE d.id = ANY(%s::bigint[]) AND d.endpoint_id = e.id RETURNING d.id, d.number"""
# One that was dropped during its attempt, because its endpoint ended, must not come back. Nor must one that another
# worker has delivered meanwhile: it would follow messages that are newer.
_FINISH = f"""
    WITH o AS (
        SELECT * FROM jsonb_to_recordset(%s::jsonb) o(
            delivery bigint, attempt bigint, status text, outcome text,
            http_status int, milliseconds int, due_at timestamptz, address text)),
    attempt AS (
        UPDATE delivery_attempt a SET http_status = o.http_status, outcome = o.outcome, milliseconds = o.milliseconds,
                                      address = coalesce(nullif(o.address, ''), a.address)
        FROM o WHERE a.id = o.attempt AND a.id = ANY(ARRAY(SELECT attempt FROM o))),
    delivery AS (
        UPDATE delivery_delivery d SET status = o.status, due_at = o.due_at
        FROM o WHERE d.id = o.delivery AND d.id = ANY(ARRAY(SELECT delivery FROM o))
                 AND (d.status NOT IN ('{Status.DROPPED}', '{Status.DELIVERED}') OR o.status = '{Status.DELIVERED}'))
    SELECT {_HASTE}"""
_RELEASE = """
    WITH attempt AS (DELETE FROM delivery_attempt WHERE id = ANY(%s::bigint[]))
    UPDATE delivery_delivery SET tries = greatest(tries - 1, 0), key = '', due_at = %s WHERE id = ANY(%s::bigint[])"""


def sendable(at: datetime) -> tuple[datetime, list[str]]:
    return at, [f"{kind} {topic}" for kind, channel in channels.by_kind().items() for topic in channel.data_topics]


def due(*, at: datetime, crowd: bool | None = None) -> list[int]:
    """The endpoints that have something to send, and that no worker holds: all, a crowd's, or the others."""
    return due_of([kind for kind, channel in channels.by_kind().items() if crowd in (None, channel.is_crowd)], at=at)


def due_of(kinds: list[str], *, at: datetime) -> list[int]:
    return _due(f"{_DUE} ORDER BY e.leased_until", kinds, at)


def is_crowd_due(*, at: datetime) -> bool:
    return bool(_due(f"{_DUE} LIMIT 1", [kind for kind, each in channels.by_kind().items() if each.is_crowd], at))


def _due(query: str, kinds: list[str], at: datetime) -> list[int]:
    with transaction.atomic():
        # Its plan is kept, and may be made while the outbox is empty, when reading the whole of it costs nothing.
        sql.rows("SELECT set_config('enable_seqscan', 'off', true)")
        return [endpoint_id for (endpoint_id,) in sql.rows(query, at, kinds, *sendable(at))]


def claim(
    endpoint_id: int,
    count: int,
    *,
    at: datetime,
    address: str = "",
    busy: Collection[int] = (),
    held_until: datetime | None = None,
) -> list[Claim]:
    """Renews the lease if it gives any. `address` is for the attempts' records, in case they are cut off.

    `busy` are the authorizations of the messages in hand, and `held_until` is the end of the caller's lease.
    """
    wanted = (*sendable(at), sql.integers(busy), count, not busy)
    until = at + LEASE
    found = sql.rows(_CLAIM, endpoint_id, held_until, *wanted, until, until, at, address)
    return list(map(Claim._make, found))


def claim_one_of_each(endpoint_ids: Iterable[int], *, at: datetime) -> list[Claim]:
    """Takes the lease of each that is free and has something to send."""
    until = at + LEASE
    found = sql.rows(_CLAIM_ONE_OF_EACH, sql.integers(endpoint_ids), at, *sendable(at), until, until, at)
    return list(map(Claim._make, found))


def lock(endpoint_ids: Iterable[int]) -> set[int]:
    """Those that no writer has now, locked until the transaction ends."""
    return {endpoint_id for (endpoint_id,) in sql.rows(_LOCK, sql.integers(endpoint_ids))}


def free(endpoint_ids: Iterable[int], *, at: datetime) -> None:
    query = "UPDATE delivery_endpoint SET leased_until = %s WHERE id = ANY(%s::bigint[])"
    sql.rows(query, at, sql.integers(endpoint_ids))


def numbers(jobs: Iterable[Claim]) -> dict[int, int]:
    """For those that have none yet, by delivery. Each is of another endpoint."""
    new = [job for job in jobs if job.number is None]
    if not new:
        return {}
    endpoint_ids = sql.integers(job.endpoint_id for job in new)
    return dict(sql.rows(_NUMBER, endpoint_ids, sql.integers(job.id for job in new)))


def numbered(job: Claim) -> Claim:
    """A message gets its number as it first leaves, so that one which is dropped unsent makes no gap."""
    return job._replace(number=numbers([job]).get(job.id, job.number))


def finish(outcomes: list[Outcome]) -> None:
    sql.rows(_FINISH, json.dumps([each._asdict() for each in outcomes], default=str))


def release(jobs: Sequence[Any], *, at: datetime) -> None:
    """Gives back what was claimed and not tried."""
    sql.rows(_RELEASE, sql.integers(job.attempt_id for job in jobs), at, sql.integers(job.id for job in jobs))


def next_try(tries: int, retry_after: float, *, at: datetime) -> datetime | None:
    """None once the tries are used up."""
    if tries > len(DELAYS):
        return None
    # Jitter, so that a receiver that comes back is not met by all its messages at once.
    return at + timedelta(seconds=max(DELAYS[tries - 1] * random.uniform(0.8, 1.2), min(retry_after, LONGEST_WAIT)))

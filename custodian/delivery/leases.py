"""Taking the next deliveries of an endpoint, and writing down what came of them: one statement each."""

import json
import random
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from espi import sql
from oauth import access

# Longer than an attempt. If the worker dies, the delivery falls due again after it.
LEASE = timedelta(seconds=25)
# Between ten tries, in seconds: about three days in all.
DELAYS = (5, 20, 120, 900, 3600, 5 * 3600, 14 * 3600, 24 * 3600, 28 * 3600)
LONGEST_WAIT = 86400


class Job(NamedTuple):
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
    client_id: str
    status: int
    notify_uri: str
    batch_uri: str
    proven_batch_uri: str
    delivers_in_bulk: bool
    secret: str
    previous_secret: str
    rotated_at: datetime | None
    holder: str | None
    is_live: bool
    method: str | None
    usage_point: str | None

    @property
    def address(self) -> str:
        return self.batch_uri if self.kind == "push" else self.notify_uri


# Data for an application on hold waits until the hold ends.
SENDABLE = """d.status = 'pending' AND d.due_at <= %s AND e.paused_at IS NULL
    AND (app.status IS DISTINCT FROM 3 OR d.topic NOT IN ('usage', 'customer', 'deletion'))"""
# Losing these commits in a crash only repeats a delivery, so they do not wait for the disk.
_HASTE = "set_config('synchronous_commit', 'off', true)"
_TAKE = f"""
    WITH e AS (UPDATE delivery_endpoint SET leased_until = %s WHERE id = %s RETURNING *),
    app AS (SELECT app.* FROM e LEFT JOIN oauth_application app ON app.id = e.application_id),
    next AS (SELECT d.* FROM e, app, LATERAL (
        SELECT d.id, d.due_at FROM delivery_delivery d WHERE d.endpoint_id = e.id AND {SENDABLE}
        ORDER BY d.due_at, d.id LIMIT %s FOR UPDATE SKIP LOCKED) d),
    taken AS (
        UPDATE delivery_delivery SET tries = tries + 1, due_at = (SELECT leased_until FROM e)
        WHERE id = ANY(ARRAY(SELECT id FROM next)) RETURNING *),
    attempt AS (
        INSERT INTO delivery_attempt (delivery_id, at, address, outcome)
        SELECT taken.id, %s, coalesce(CASE e.kind WHEN 'push' THEN app.batch_uri ELSE app.notify_uri END, ''), ''
        FROM taken, e, app RETURNING id, delivery_id)
    SELECT d.id, d.public_id, d.topic, d.authorization_id, d.since, d.details::text, d.tries, attempt.id, e.id, e.kind,
           app.id, app.client_id, app.status, app.notify_uri, app.batch_uri, app.proven_batch_uri, app.delivers_in_bulk,
           app.encrypted_signing_secret, app.encrypted_previous_signing_secret, app.signing_secret_rotated_at,
           z.*, {_HASTE}
    FROM e, app, taken d JOIN attempt ON attempt.delivery_id = d.id LEFT JOIN LATERAL (
        SELECT z.public_id, {access.IS_LIVE}, s.method, s.usage_point
        FROM oauth_authorization z LEFT JOIN oauth_subscription s ON s.authorization_id = z.id
        WHERE z.id = d.authorization_id OFFSET 0) z ON true
    ORDER BY d.id"""
_FINISH = f"""
    WITH o AS (SELECT * FROM jsonb_to_recordset(%s::jsonb) o(delivery bigint, attempt bigint, status text, outcome text,
                                                             http_status int, milliseconds int, due_at timestamptz)),
    attempt AS (
        UPDATE delivery_attempt a SET http_status = o.http_status, outcome = o.outcome, milliseconds = o.milliseconds
        FROM o WHERE a.id = o.attempt AND a.id = ANY(ARRAY(SELECT attempt FROM o))),
    delivery AS (
        UPDATE delivery_delivery d SET status = o.status, due_at = o.due_at
        FROM o WHERE d.id = o.delivery AND d.id = ANY(ARRAY(SELECT delivery FROM o)))
    SELECT {_HASTE}"""
_RELEASE = """
    WITH attempt AS (DELETE FROM delivery_attempt WHERE id = ANY(%s::bigint[]))
    UPDATE delivery_delivery SET tries = greatest(tries - 1, 0), key = '', due_at = %s WHERE id = ANY(%s::bigint[])"""


class Outcome(NamedTuple):
    delivery: int
    attempt: int
    status: str
    outcome: str
    http_status: int | None
    milliseconds: int
    due_at: datetime


def take(endpoint_id: int, count: int, *, at: datetime) -> list[Job]:
    rows = sql.rows(_TAKE, at + LEASE, endpoint_id, at, count, at, at)
    return [Job._make((*row[:5], json.loads(row[5]), *row[6:-1])) for row in rows]


def finish(outcomes: list[Outcome]) -> None:
    sql.rows(_FINISH, json.dumps([each._asdict() for each in outcomes], default=str))


def release(jobs: list[Job], *, at: datetime) -> None:
    """Gives back what was taken and not tried."""
    sql.rows(_RELEASE, sql.integers(job.attempt_id for job in jobs), at, sql.integers(job.id for job in jobs))


def next_try(tries: int, retry_after: float, *, at: datetime) -> datetime | None:
    """None once the tries are used up."""
    if tries > len(DELAYS):
        return None
    # Jitter, so that a receiver that comes back is not met by all its messages at once.
    return at + timedelta(seconds=max(DELAYS[tries - 1] * random.uniform(0.8, 1.2), min(retry_after, LONGEST_WAIT)))

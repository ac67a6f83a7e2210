"""From a token to a Selection: the one place where consent is enforced."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from typing import Any

from espi import revisions, selection, sql
from espi.selection import AGREEMENT_COLUMNS, AGREEMENT_JOINS, Selection
from oauth import scope as scopes
from oauth import secrets
from oauth.models import AccessToken, Application

TokenKind = AccessToken.Kind


@dataclass(slots=True)
class Caller:
    kind: str
    name: str
    token: str = field(repr=False)
    application_id: int | None
    client_id: str
    status: int | None
    withdrawn: bool
    certificate_thumbprint: str
    defers_bulk: bool
    # The store's clock, read with the selection.
    horizon: datetime
    selection: Selection | None = None
    version: tuple[Any, ...] = ()

    @property
    def is_barred(self) -> bool:
        return self.status in (Application.Status.ON_HOLD, Application.Status.REVOKED)


_COLUMNS = """z.id, z.public_id, z.customer_id, z.scope, z.data_start, z.data_end, z.ends_at, z.opened_at, z.widened_at,
    z.updated_at, m.*"""
# For `oauth_authorization z` and `oauth_application app`, at the time given.
IS_LIVE = """z.ended_at IS NULL AND (z.ends_at IS NULL OR z.ends_at > %s) AND EXISTS (
    SELECT FROM espi_retailcustomer c LEFT JOIN auth_user u ON u.id = c.user_id
    WHERE c.id = z.customer_id AND c.sandbox = (app.approved_at IS NULL) AND u.is_active IS NOT FALSE OFFSET 0)"""
_METERS = f"""LEFT JOIN LATERAL (
    SELECT {AGREEMENT_COLUMNS} FROM oauth_authorization_agreements za
    JOIN espi_customeragreement a ON a.id = za.customeragreement_id {AGREEMENT_JOINS}
    WHERE za.authorization_id = z.id AND a.customer_id = z.customer_id OFFSET 0) m (point) ON true"""
_BY_TOKEN = f"""
    SELECT t.kind, t.name, app.id, app.client_id, app.status, app.withdrawn, app.certificate_thumbprint,
           app.defers_bulk, {revisions.CLOCK_SQL}, {_COLUMNS}
    FROM oauth_accesstoken t LEFT JOIN oauth_application app ON app.id = t.application_id
    LEFT JOIN oauth_authorization z ON z.id = t.authorization_id AND {IS_LIVE} {_METERS}
    WHERE t.token_checksum = %s AND t.expires > %s ORDER BY m.point"""
_BY_ID = f"""
    SELECT {_COLUMNS} FROM (
        SELECT z.* FROM oauth_authorization z JOIN oauth_application app ON app.id = z.application_id
        WHERE {{}} AND app.status IN (1, 2) AND {IS_LIVE}
        ORDER BY z.application_id, z.id LIMIT {selection.BATCH}) z {_METERS}
    ORDER BY z.id, m.point"""
# As a range, so that the planner takes the index by application, and never walks past the others' authorizations.
_OF_APPLICATION = _BY_ID.format("(z.application_id, z.id) > (%s, %s) AND z.application_id <= %s")
_OF_IDS = _BY_ID.format("z.id = ANY(%s::bigint[])")


def _selection(rows: Sequence[Sequence[Any]], *, in_bulk: bool = False) -> Selection:
    pk, public_id, customer_id, scope, start, end, ends_at, opened_at, widened_at = rows[0][:9]
    low, high = selection.period(start, end)
    within = (low, min(high, int(ends_at.timestamp())) if ends_at else high)
    # To a poller of Bulk, a new customer's history is new. A subscription's own first feed needs no such help.
    since = widened_at or (opened_at if in_bulk else None)
    held = selection.holdings((row[10:] for row in rows if row[10] is not None), within=within, since=since)
    return Selection(held, scopes.parse(scope).kinds, public_id, "Subscription", customer_id, pk, since)


def caller_for(token: str, *, at: datetime) -> Caller | None:
    """Who holds a bearer token; None if it is unknown or expired, or its consent has ended."""
    rows = sql.rows(_BY_TOKEN, at, secrets.checksum(token), at)
    if not rows:
        return None
    first = rows[0]
    known: tuple[Any, ...] = (*first[:2], token, *first[2:8], revisions.horizon_after(first[8]))
    caller = Caller(*known)
    if caller.kind == TokenKind.ACCESS:
        if first[9] is None:
            return None
        caller.selection = _selection([row[9:] for row in rows])
        caller.version = (first[9], first[18], *(held.latest_revision_id for held in caller.selection.holdings))
    return caller


def _grouped(rows: Sequence[Sequence[Any]], *, in_bulk: bool) -> list[Selection]:
    return [_selection(list(some), in_bulk=in_bulk) for _, some in groupby(rows, key=lambda row: row[0])]


def of_application(application_id: int, now: Callable[[], datetime], *, after: int = 0) -> Iterator[list[Selection]]:
    """Its live authorizations, a batch at a time. `now` is called for each, since a long feed outlasts some."""
    while rows := sql.rows(_OF_APPLICATION, application_id, after, application_id, now()):
        yield (batch := _grouped(rows, in_bulk=True))
        if len(batch) < selection.BATCH:
            return
        after = rows[-1][0]


def of_authorizations(ids: Sequence[int], *, at: datetime, in_bulk: bool = False) -> list[Selection]:
    """Those that are live, of at most one batch of ids."""
    return _grouped(sql.rows(_OF_IDS, sql.integers(ids), at), in_bulk=in_bulk)

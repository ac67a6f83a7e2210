"""From a token to a Selection: the one place where consent is enforced."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from espi import prepared, revisions, selection, sql
from espi.kinds import Kind
from espi.selection import AGREEMENT_COLUMNS, AGREEMENT_JOINS, Selection
from oauth import doors, secrets
from oauth.models import AccessToken, Application, Authorization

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
    # As its door writes it. Under a consent it is the consent's, which may have narrowed since the token was issued.
    scope: str = ""
    # A machine client's, from its credentials.
    role: str = ""

    @property
    def is_barred(self) -> bool:
        return self.status in (Application.Status.ON_HOLD, Application.Status.REVOKED)


class _Token(NamedTuple):
    kind: str
    name: str
    application_id: int | None
    client_id: str
    status: int | None
    withdrawn: bool
    certificate_thumbprint: str
    defers_bulk: bool
    scope: str
    role: str
    clock: datetime | None


class _Consent(NamedTuple):
    id: int
    public_id: str
    former_id: str
    customer_id: int
    door: str
    scope: str
    data_start: int | None
    data_end: int | None
    ends_at: datetime | None
    opened_at: datetime
    widened_at: datetime | None
    updated_at: datetime


_TOKEN_WIDTH = len(_Token._fields)
_CONSENT_WIDTH = len(_Consent._fields)
_CONSENT_COLUMNS = ", ".join(f"z.{name}" for name in _Consent._fields)
# A consent, then one of its tenancies, or nulls if it has none.
_COLUMNS = f"{_CONSENT_COLUMNS}, m.*"
_USABLE = f"({Application.Status.REVIEW:d}, {Application.Status.PRODUCTION:d})"
# For `oauth_authorization z` and `oauth_application app`, at the time given.
IS_LIVE = """z.ended_at IS NULL AND (z.ends_at IS NULL OR z.ends_at > %s) AND EXISTS (
    SELECT FROM espi_retailcustomer c LEFT JOIN auth_user u ON u.id = c.user_id
    WHERE c.id = z.customer_id AND c.sandbox = (app.approved_at IS NULL) AND u.is_active IS NOT FALSE OFFSET 0)"""
_METERS = f"""LEFT JOIN LATERAL (
    SELECT {AGREEMENT_COLUMNS} FROM oauth_authorization_agreements za
    JOIN espi_customeragreement a ON a.id = za.customeragreement_id {AGREEMENT_JOINS}
    WHERE za.authorization_id = z.id AND a.customer_id = z.customer_id OFFSET 0) m (point) ON true"""
# Its plan is kept. As a plain join, one made while there were few consents would read them all for each request.
_BY_TOKEN = f"""
    SELECT t.kind, t.name, app.id, app.client_id, app.status, app.withdrawn, app.certificate_thumbprint,
           app.defers_bulk, coalesce(z.scope, t.scope), coalesce(app.role, ''), {revisions.CLOCK_SQL}, {_COLUMNS}
    FROM oauth_accesstoken t LEFT JOIN oauth_application app ON app.id = t.application_id
    LEFT JOIN LATERAL (
        SELECT {_CONSENT_COLUMNS} FROM oauth_authorization z
        WHERE z.id = t.authorization_id AND {IS_LIVE} OFFSET 0) z ON true
    {_METERS}
    WHERE t.token_checksum = %s AND t.door = %s AND t.expires > %s ORDER BY m.point"""
_BY_TOKEN_WITHOUT_CONSENT = f"""
    SELECT t.kind, t.name, app.id, app.client_id, app.status, app.withdrawn, app.certificate_thumbprint,
           app.defers_bulk, t.scope, coalesce(app.role, ''), {revisions.CLOCK_SQL}
    FROM oauth_accesstoken t LEFT JOIN oauth_application app ON app.id = t.application_id
    WHERE t.token_checksum = %s AND t.door = %s AND t.expires > %s AND t.kind <> '{TokenKind.ACCESS}'"""
_BY_ID = f"""
    SELECT {_COLUMNS} FROM (
        SELECT z.* FROM oauth_authorization z JOIN oauth_application app ON app.id = z.application_id
        WHERE {{}} AND z.door = %s AND app.status IN {_USABLE} AND {IS_LIVE}
        ORDER BY z.application_id, z.id LIMIT {selection.BATCH}) z {_METERS}
    ORDER BY z.id, m.point"""
# As a range, so that the planner takes the index by application, and never walks past the others' authorizations.
_OF_APPLICATION = _BY_ID.format("(z.application_id, z.id) > (%s, %s) AND z.application_id <= %s")
_OF_IDS = _BY_ID.format("z.id = ANY(%s::bigint[])")
_VIEW = f"SELECT {_COLUMNS} FROM oauth_authorization z {_METERS} WHERE z.id = %s ORDER BY m.point"


@lru_cache(maxsize=1024)
def _kinds(door: str, scope: str) -> frozenset[Kind]:
    return doors.named(door).parse(scope).kinds


def _selection(consent: _Consent, tenancies: Iterable[Sequence[Any]], *, in_bulk: bool = False) -> Selection:
    start, end = selection.period(consent.data_start, consent.data_end)
    if consent.ends_at:
        end = min(end, int(consent.ends_at.timestamp()))
    # To a poller of Bulk, a new customer's history is new. A subscription's own first feed needs no such help.
    since = consent.widened_at or (consent.opened_at if in_bulk else None)
    return Selection(
        holdings=selection.holdings(filter(any, tenancies), within=(start, end), since=since),
        kinds=_kinds(consent.door, consent.scope),
        holder=consent.former_id or consent.public_id,
        root="Subscription",
        customer_id=consent.customer_id,
        authorization_id=consent.id,
        opened_at=since,
        period=(start, end),
        granted_at=consent.opened_at,
    )


def caller_for(token: str, *, at: datetime, door: str = doors.ESPI) -> Caller | None:
    """Who holds a bearer token; None if it is unknown, expired or another door's, or its consent has ended."""
    if doors.named(door).takes_consents:
        rows = prepared.rows(_BY_TOKEN, at, secrets.checksum(token), door, at)
    else:
        rows = prepared.rows(_BY_TOKEN_WITHOUT_CONSENT, secrets.checksum(token), door, at)
    if not rows:
        return None
    known = _Token._make(rows[0][:_TOKEN_WIDTH])
    caller = Caller(
        kind=known.kind,
        name=known.name,
        token=token,
        application_id=known.application_id,
        client_id=known.client_id,
        status=known.status,
        withdrawn=known.withdrawn,
        certificate_thumbprint=known.certificate_thumbprint,
        defers_bulk=known.defers_bulk,
        horizon=revisions.horizon_after(known.clock),
        scope=known.scope,
        role=known.role,
    )
    if caller.kind != TokenKind.ACCESS:
        return caller
    consent = _Consent._make(rows[0][_TOKEN_WIDTH : _TOKEN_WIDTH + _CONSENT_WIDTH])
    if not consent.id:
        return None
    caller.selection = _selection(consent, (row[_TOKEN_WIDTH + _CONSENT_WIDTH :] for row in rows))
    # Times, not ids: after a restore, ids are given out again.
    caller.version = (consent.public_id, consent.updated_at, *(held.changed_at for held in caller.selection.holdings))
    return caller


def _grouped(rows: Sequence[Sequence[Any]], *, in_bulk: bool) -> list[Selection]:
    return [
        _selection(consent, (row[_CONSENT_WIDTH:] for row in theirs), in_bulk=in_bulk)
        for consent, theirs in groupby(rows, key=lambda row: _Consent._make(row[:_CONSENT_WIDTH]))
    ]


def of_application(
    application_id: int, now: Callable[[], datetime], *, after: int = 0, door: str = doors.ESPI
) -> Iterator[list[Selection]]:
    """Its live authorizations there, a batch at a time. `now` is called for each, since a long feed outlasts some."""
    while rows := sql.rows(_OF_APPLICATION, application_id, after, application_id, door, now()):
        yield (batch := _grouped(rows, in_bulk=True))
        if len(batch) < selection.BATCH:
            return
        after = batch[-1].authorization_id or 0


def of_authorizations(
    ids: Sequence[int], *, at: datetime, in_bulk: bool = False, door: str = doors.ESPI
) -> list[Selection]:
    """Those that are live at that door, of at most one batch of ids."""
    return _grouped(sql.rows(_OF_IDS, sql.integers(ids), door, at), in_bulk=in_bulk)


def view_of(authorization: Authorization) -> Selection:
    """What its stored terms cover, live or not. For comparing terms; never serve data from it."""
    [found] = _grouped(sql.rows(_VIEW, authorization.pk), in_bulk=False)
    return found

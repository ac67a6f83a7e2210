"""Consents that are here already. They stay as they are, but a file that says otherwise must not pass in silence."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import OuterRef

from oauth.models import Application, Authorization, RefreshToken
from oauth.switching import scopes, tenancies
from oauth.switching.table import Consent


class Stored(NamedTuple):
    id: int
    # Empty once the customer is erased.
    account: str | None
    requested_scope: str
    scope: str
    has_ended: bool
    # In epoch seconds.
    ends: int | None
    data_start: int | None
    data_end: int | None
    usage_point_ids: list[int]
    token_checksums: list[str]


def stored_of(application: Application) -> dict[str, Stored]:
    """By the id that the application knows each by."""
    shared = Authorization.agreements.through.objects.filter(authorization=OuterRef("pk"))
    found = application.authorizations.annotate(
        usage_point_ids=ArraySubquery(shared.values("customeragreement__usage_point")),
        token_checksums=ArraySubquery(
            RefreshToken.objects.filter(authorization=OuterRef("pk")).values("token_checksum")
        ),
    )
    named = ("pk", "former_id", "public_id", "customer__account", "requested_scope", "scope", "ends_at", "ended_at")
    rows = found.values_list(*named, "data_start", "data_end", "usage_point_ids", "token_checksums", named=True)
    return {
        row.former_id or row.public_id: Stored(
            id=row.pk,
            account=row.customer__account,
            requested_scope=row.requested_scope,
            scope=row.scope,
            has_ended=bool(row.ended_at),
            ends=row.ends_at and int(row.ends_at.timestamp()),
            data_start=row.data_start,
            data_end=row.data_end,
            usage_point_ids=row.usage_point_ids,
            token_checksums=row.token_checksums,
        )
        for row in rows
    }


def _is_sooner(given: int | None, stored: int | None) -> bool:
    return given is not None and (stored is None or given < stored)


def _usage_point_ids(given: Consent, held: tenancies.Tenancies) -> set[int]:
    found = set()
    for meter in given.meters:
        with contextlib.suppress(tenancies.NotHeld, tenancies.Ambiguous):
            agreement = held.meant(held.customer_ids.get(given.terms.account, 0), meter.number, meter.held_at)
            found.add(agreement.usage_point_id)
    return found


def _differences(given: Consent, stored: Stored, held: tenancies.Tenancies) -> Iterator[str]:
    terms = given.terms
    if scopes.normal(terms.scope) != stored.requested_scope and not scopes.are_alike(terms.scope, stored.scope):
        yield "another scope"
    if _is_sooner(terms.expires, stored.ends):
        yield "a later end"
    if _is_sooner(terms.data_until, stored.data_end) or (terms.data_from or 0) > (stored.data_start or 0):
        yield "a longer period of data"
    if not _usage_point_ids(given, held).issuperset(stored.usage_point_ids):
        yield "a meter that the file lacks"


def warnings_about(given: Consent, stored: Stored, held: tenancies.Tenancies) -> Iterator[str]:
    if stored.has_ended:
        return
    if differences := " and ".join(_differences(given, stored, held)):
        yield f"the consent is already here with {differences}, and was not changed; if the file is right, revoke it"
    if given.token_checksum and given.token_checksum not in stored.token_checksums:
        cause = "the consent is already here without this refresh_token, which was not stored"
        yield f"{cause}; the third party can collect one in the console"

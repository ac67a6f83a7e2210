"""The customer's log: every disclosure, in plain words."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from django.utils.translation import gettext as _
from django.utils.translation import ngettext

from custodian.portal import log_summary
from espi import sql
from espi.models import CustomerAgreement
from oauth import disclosures, doors, wording
from oauth.models import Authorization, Disclosure

PAGE = 50
_PERIODS_SHOWN = 12
_NEWEST = f"""
    SELECT d.id FROM unnest(%s::bigint[]) a(id), LATERAL (
        SELECT id FROM oauth_disclosure WHERE authorization_id = a.id AND id < %s ORDER BY id DESC LIMIT {PAGE + 1}) d
    ORDER BY d.id DESC LIMIT {PAGE + 1}"""


class _Line(NamedTuple):
    parts: list[str]
    meters: list[str]
    dates: str


def _period(start: int | None, end: int | None, at: int, zone: str) -> str:
    """A record without a start or an end is of what was allowed, up to the time that it was made."""
    last = wording.date(end - 1 if end and (end < at or (start or 0) > at) else at, zone)
    if start is None:
        return _("Everything up to %(date)s") % {"date": last}
    first = wording.date(start, zone)
    return last if first == last else _("%(first)s to %(last)s") % {"first": first, "last": last}


def _dates(disclosure: Disclosure, periods: list[tuple[int | None, int | None]], zone: str) -> str:
    if disclosure.personal:
        return ""
    at = int(disclosure.at.timestamp())
    worded = [_period(start, end, at, zone) for start, end in periods if start is None or start != end]
    if not (worded := list(dict.fromkeys(worded))):
        return _("No readings")
    if (count := len(worded) - _PERIODS_SHOWN) > 0:
        more = ngettext("%(count)d more period", "%(count)d more periods", count) % {"count": count}
        worded[_PERIODS_SHOWN - 1 : -1] = [more]
    said = "; ".join(worded)
    if disclosure.updated_min:
        return _("%(dates)s, if changed since %(date)s") % {"dates": said, "date": wording.date(disclosure.updated_min)}
    return said


def _joined(shares: list[disclosures.Share]) -> list[disclosures.Share]:
    """Parts that went of the same meters for the same periods are said together."""
    joined: dict[Any, disclosures.Share] = {}
    for share in shares:
        key = (tuple(share.usage_point_ids), tuple(map(tuple, share.periods)))
        earlier = joined.get(key, share)
        joined[key] = share._replace(parts=share.parts | earlier.parts)
    return list(joined.values())


def _lines(disclosure: Disclosure, held: dict[int, CustomerAgreement]) -> Iterator[_Line]:
    """One for each group of meters of which the same was sent."""
    whole: Any = (disclosure.usage_point_ids, disclosure.parts, [(disclosure.start, disclosure.end)])
    for point_ids, parts, periods in _joined(disclosures.shares_of(disclosure)) or [whole]:
        share = copy.copy(disclosure)
        share.parts = parts
        # A block is a day in its meter's zone.
        zone = next((held[pk].usage_point.zone for pk in point_ids if pk in held), "")
        yield _Line(
            parts=doors.named(disclosure.authorization.door).disclosed(share),
            meters=[wording.meter(held[pk]) if pk in held else _("A former meter") for pk in point_ids],
            dates=_dates(disclosure, list(periods), zone),
        )


def page(request: Any, authorizations: Iterable[Authorization]) -> dict[str, Any]:
    """A template's context for some disclosures, newest first. The first page also sums up all of them."""
    authorizations = list(authorizations)
    before = request.GET.get("before", "")
    bound = int(before) if before.isascii() and before.isdecimal() and len(before) < 19 else sql.BEYOND_ANY_ID
    ids = [pk for (pk,) in sql.rows(_NEWEST, sql.integers(each.pk for each in authorizations), bound)]
    agreements = CustomerAgreement.objects.filter(customer__in=request.accounts).select_related("usage_point")
    held = {each.usage_point_id: each for each in agreements}
    found = Disclosure.objects.filter(pk__in=ids[:PAGE]).select_related("authorization__application").order_by("-pk")
    log = [(disclosure, list(_lines(disclosure, held))) for disclosure in found]
    return {
        "companies": log_summary.companies(authorizations) if bound == sql.BEYOND_ANY_ID else [],
        "log": log,
        "older": ids[PAGE - 1] if len(ids) > PAGE else None,
    }

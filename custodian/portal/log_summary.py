"""The head of the customer's log: all that each company has had."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from django.contrib.postgres.aggregates import BitOr
from django.db.models import Max, Min, Sum
from django.db.models.functions import Coalesce
from django.utils import timezone
from django.utils.translation import gettext as _

from oauth import doors
from oauth.models import Authorization, Disclosure

LAST_TIME = Max(Coalesce("last_at", "at"))


@dataclass
class Company:
    name: str
    first_at: datetime
    last_at: datetime
    has_access: bool
    times_fetched: int = 0
    times_sent: int = 0
    parts: list[str] = field(default_factory=list)


def _parts(authorization: Authorization, disclosure: Disclosure) -> list[str]:
    if disclosure.personal:
        return [_("personal details")]
    return doors.named(authorization.door).disclosed(disclosure)


def _with_access(authorizations: Sequence[Authorization]) -> set[int]:
    """The ids of applications. One may have access under another authorization than those shown."""
    now = timezone.now()
    of_customers = Authorization.objects.filter(customer__in={each.customer_id for each in authorizations})
    return {each.application_id for each in of_customers if each.is_live(at=now)}


def companies(authorizations: Sequence[Authorization]) -> list[Company]:
    """Those that have had anything under these authorizations, the most recent first."""
    by_id = {each.pk: each for each in authorizations}
    with_access = _with_access(authorizations)
    groups = (
        Disclosure.objects.filter(authorization__in=by_id)
        .values("authorization", "pushed", "personal", "resource")
        .annotate(times=Sum("count"), first=Min("at"), last=LAST_TIME, all_parts=BitOr("parts"))
        .order_by("personal", "-all_parts")
    )
    found: dict[int, Company] = {}
    for group in groups:
        authorization = by_id[group["authorization"]]
        application = authorization.application
        company = found.setdefault(
            application.pk,
            Company(application.name, group["first"], group["last"], has_access=application.pk in with_access),
        )
        company.first_at = min(company.first_at, group["first"])
        company.last_at = max(company.last_at, group["last"])
        if group["pushed"]:
            company.times_sent += group["times"]
        else:
            company.times_fetched += group["times"]
        as_one = Disclosure(personal=group["personal"], resource=group["resource"], parts=group["all_parts"])
        company.parts += [part for part in _parts(authorization, as_one) if part not in company.parts]
    return sorted(found.values(), key=lambda company: company.last_at, reverse=True)

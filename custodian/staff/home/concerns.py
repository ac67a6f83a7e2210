"""What needs attention, the gravest first. Each is shown only to a role that may open its page."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import urlencode

from django.contrib.auth.models import User
from django.contrib.humanize.templatetags.humanize import intcomma
from django.db.models import Count, QuerySet
from django.urls import reverse
from django.utils.translation import gettext as _

from custodian.delivery import channels
from custodian.monitoring import health, missing_data, troubles
from oauth.models import Application

# Counting stops here, so that a large backlog costs no more than a small one.
_COUNTED = 1000


class Concern(NamedTuple):
    title: str
    advice: str
    url: str = ""
    # How many, as it is shown.
    figure: str = ""
    # Something is broken, rather than waiting for a person.
    is_fault: bool = True


def of(user: User, *, at: datetime) -> list[Concern]:
    found = list(_of_workers(user))
    if user.has_perm("espi.view_import"):
        found += _of_files(at)
    if user.has_perms(("espi.view_import", "espi.view_usagepoint")):
        found += _of_meters(at)
    if user.has_perm("delivery.view_endpoint"):
        found += _of_endpoints()
    if user.has_perm("delivery.view_delivery"):
        found += _of_outbox(at)
    if user.has_perm("oauth.view_application"):
        found += _of_reviews()
    return found


def _list(table: str, **filters: str) -> str:
    return f"{reverse(f'admin:{table}_changelist')}?{urlencode(filters)}"


def _figure(rows: QuerySet[Any]) -> str:
    """Empty if there are none."""
    count = rows.order_by()[: _COUNTED + 1].count()
    if count > _COUNTED:
        return f"{intcomma(_COUNTED)}+"
    return intcomma(count) if count else ""


def _of_workers(user: User) -> Iterator[Concern]:
    """Every role's work sends messages, so every role is told."""
    if not health.has_swept_lately():
        yield Concern(
            _("No worker is running"),
            _("Notifications, mail and large uploads wait. Ask whoever runs the server to check the worker and Redis."),
            _list("delivery_delivery", status__exact="pending") if user.has_perm("delivery.view_delivery") else "",
        )


def _of_files(at: datetime) -> Iterator[Concern]:
    if figure := _figure(troubles.refused_files(at=at)):
        advice = _("Refused in the last week, and not stored since. Each report says what to mend.")
        yield Concern(_("Refused files"), advice, _list("espi_import", trouble="refused"), figure)
    if figure := _figure(troubles.stuck_files(at=at)):
        advice = _("Uploaded over a quarter of an hour ago, and not imported yet. Later files wait behind them.")
        yield Concern(_("Files that still wait"), advice, _list("espi_import", trouble="stuck"), figure)


def _of_meters(at: datetime) -> Iterator[Concern]:
    page = reverse("admin:arrivals")
    missing = missing_data.latest(at=at)
    if not missing:
        advice = _("A worker does that every few minutes.")
        yield Concern(_("Yesterday's data has not been counted"), advice, page, is_fault=False)
        return
    if missing.yesterday:
        advice = _("Their readings were due. Check that last night's files were sent.")
        yield Concern(_("Meters without yesterday's data"), advice, f"{page}#yesterday", intcomma(missing.yesterday))
    if missing.silent:
        advice = _("Third parties are waiting for readings that are over two days late.")
        yield Concern(_("Shared meters that have fallen silent"), advice, f"{page}#silent", intcomma(missing.silent))


def _of_endpoints() -> Iterator[Concern]:
    """A line for each kind, so a door is named only when it has trouble."""
    for kind, count in troubles.failing_endpoints().values_list("kind").annotate(Count("pk")).order_by("kind"):
        yield Concern(
            _("Failing endpoints (%(kind)s)") % {"kind": channels.of(kind).label},
            _("Messages are not getting through. Each one's page gives the cause, and can resume it."),
            _list("delivery_endpoint", failing="yes", kind__exact=kind),
            intcomma(count),
        )


def _of_outbox(at: datetime) -> Iterator[Concern]:
    if figure := _figure(troubles.overdue_deliveries(at=at)):
        advice = _("Due over a quarter of an hour ago, to endpoints that are not failing. The workers may be too few.")
        yield Concern(_("Overdue messages"), advice, _list("delivery_delivery", overdue="yes"), figure)


def _of_reviews() -> Iterator[Concern]:
    if figure := _figure(Application.objects.filter(door="").exclude(review_requested_at=None)):
        advice = _("New applications, and approved ones that changed what customers see.")
        url = _list("oauth_application", waiting="yes")
        yield Concern(_("Waiting for review"), advice, url, figure, is_fault=False)

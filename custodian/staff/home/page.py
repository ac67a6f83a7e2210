"""All that the home page shows above the list of tables."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.openadr import use
from custodian.openadr.models import Event
from custodian.staff.home import concerns
from custodian.staff.openadr.events import Summary
from espi.models import CustomerAgreement, MeterReading

_EVENTS_LISTED = 10


class TodaysEvent(NamedTuple):
    program: str
    summary: Summary


def context(user: User) -> dict[str, Any]:
    now = timezone.now()
    shown = {
        "title": _("Today"),
        "concerns": concerns.of(user, at=now),
        "has_roster": CustomerAgreement.objects.filter(usage_point__sandbox=False).exists(),
        "has_readings": MeterReading.objects.filter(usage_point__sandbox=False).exists(),
        "manages_programs": user.has_perm("openadr.view_program") and use.has_begun(),
    }
    if shown["manages_programs"] and user.has_perm("openadr.view_event"):
        shown |= _events(now)
    return shown


def _events(now: datetime) -> dict[str, Any]:
    midnight = timezone.localtime(now).replace(hour=0, minute=0, second=0, microsecond=0)
    today = Event.objects.filter(
        sandbox=False, cancelled=False, ends_at__gt=midnight, starts_at__lt=midnight + timedelta(days=1)
    )
    # The latest to start come first: prices that run all day should not crowd out an event that was called.
    listed = today.select_related("program").order_by("-starts_at", "pk")[:_EVENTS_LISTED]
    return {
        "lists_events": True,
        "events": [TodaysEvent(str(each.program), Summary.of(each, now)) for each in listed],
        "more_events": max(today.count() - _EVENTS_LISTED, 0),
    }

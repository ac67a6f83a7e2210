"""The files and messages that someone should look at. The staff home counts them, and the lists filter by them."""

from datetime import datetime, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet

from custodian.delivery.models import Delivery, Endpoint
from custodian.monitoring import arrivals
from espi.models import Import
from oauth.models import Application

_TOO_LONG = timedelta(minutes=15)
_REFUSALS_MATTER_FOR = timedelta(days=7)


def refused_files(*, at: datetime) -> QuerySet[Import]:
    """A later file that was stored settles a refusal, if it has the same bytes or the same name."""
    since = at - _REFUSALS_MATTER_FOR
    is_the_same = Q(name=OuterRef("name")) | (Q(sha256=OuterRef("sha256")) & ~Q(sha256=""))
    stored = Import.objects.filter(status=Import.Status.STORED, received_at__gte=since)
    settling = stored.filter(is_the_same, received_at__gt=OuterRef("received_at"))
    return arrivals.refused(at=at).filter(~Exists(settling), received_at__gte=since)


def stuck_files(*, at: datetime) -> QuerySet[Import]:
    return Import.objects.filter(status=Import.Status.WAITING, received_at__lt=at - _TOO_LONG)


def failing_endpoints() -> QuerySet[Endpoint]:
    return Endpoint.objects.exclude(failing_since=None, paused_at=None)


def overdue_deliveries(*, at: datetime) -> QuerySet[Delivery]:
    """Not those that wait for a known reason: their endpoint fails, or their application is on hold."""
    due = Delivery.objects.filter(status=Delivery.Status.PENDING, due_at__lt=at - _TOO_LONG)
    sound = due.filter(endpoint__failing_since=None, endpoint__paused_at=None)
    return sound.exclude(endpoint__application__status=Application.Status.ON_HOLD)

"""Who was told of an event, by webhook or MQTT. A VEN that only polls leaves no such record."""

from collections import Counter
from typing import Any, NamedTuple

from django.core.paginator import Page, Paginator
from django.utils.translation import gettext_lazy as _

from custodian.delivery.models import Delivery
from custodian.openadr import notifications
from custodian.openadr.kinds import Operation
from custodian.openadr.models import Client, Event
from custodian.staff.openadr.base import when
from custodian.staff.records import link

Status = Delivery.Status
_ON_A_PAGE = 25
_WAYS = {"webhook": _("Webhook"), "mqtt": _("MQTT")}
_NEWS: dict[str, Any] = {
    Operation.CREATE: _("The new event"),
    Operation.UPDATE: _("A change"),
    Operation.DELETE: _("That it is gone"),
}
_LOOKS: dict[str, str] = {Status.DELIVERED: "good", Status.FAILED: "poor"}


class Row(NamedTuple):
    client: str
    way: Any
    news: Any
    at: str
    status: Any
    # The class of its badge.
    look: str
    trouble: str


class Listing(NamedTuple):
    rows: list[Row]
    page: "Page[notifications.Told]"
    # How many messages have each status.
    counts: list[tuple[Any, int]]


def of(event: Event, *, page: str | None) -> Listing:
    """What has not arrived comes first, and then the latest."""
    told = notifications.told(event.pk)
    told.sort(key=lambda each: (each.status != Status.DELIVERED, each.at), reverse=True)
    shown = Paginator(told, _ON_A_PAGE).get_page(page)
    clients = Client.objects.select_related("application").in_bulk({each.client_id for each in shown})
    rows = [_row(each, clients.get(each.client_id), event) for each in shown]
    return Listing(rows, shown, Counter(Status(each.status).label for each in told).most_common())


def _row(told: notifications.Told, client: Client | None, event: Event) -> Row:
    is_cancellation = event.cancelled and told.operation == Operation.UPDATE and told.at >= event.ends_at
    return Row(
        client=link(client) if client else told.client_id,
        way=_WAYS[told.by],
        news=_("The cancellation") if is_cancellation else _NEWS[told.operation],
        at=when(told.at),
        status=Status(told.status).label,
        look=_LOOKS.get(told.status, ""),
        trouble=told.trouble,
    )

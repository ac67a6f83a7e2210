"""Deliveries that someone asks for."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from django.utils.translation import gettext_lazy as _

from custodian.api.messages import notifications
from custodian.api.messages.subscribers import NOTIFY, PULL, PUSH, notice
from custodian.delivery import outbox
from custodian.delivery.models import Delivery
from custodian.delivery.outbox import Owed, Status, Topic
from espi.resources import CUSTOMER, USAGE
from espi.selection import Query
from oauth.doors import ESPI
from oauth.models import Application, Authorization
from oauth.resources import method_of

# A client that polls for 200 asks again before it has seen the notification.
_SAME_REQUEST = timedelta(minutes=1)
TRIGGERS = {
    "bulk": _("The data of all its authorizations"),
    "subscription": _("One authorization's data"),
    "authorization": _("One authorization"),
    "application": _("Its registration"),
}


class NowhereToSend(Exception):
    pass


def deliver(
    application: Application,
    family: str,
    query: Query,
    *,
    at: datetime,
    authorization: Authorization | None = None,
    usage_point: str = "",
    by_notification: bool = False,
) -> str:
    """Owes the data of one authorization, or of all, and gives the address at which it can be fetched now."""
    chosen = NOTIFY if by_notification else getattr(getattr(authorization, "subscription", None), "method", "")
    kind = method_of("" if chosen == PULL else chosen, application.notify_uri, application.batch_uri)
    if kind not in (NOTIFY, PUSH):
        raise NowhereToSend("the application has no notify or batch address; GET this resource instead")
    details: dict[str, Any] = {"requested": True, "period": list(query.period), "usage_point": usage_point}
    for name, moment in (("updated_min", query.updated_min), ("updated_max", query.updated_max)):
        details[name] = moment and moment.isoformat()
    if query.deletions:
        details["deletions"] = True
    topic = Topic.CUSTOMER if family == CUSTOMER else Topic.USAGE
    owed = Owed(application.pk, kind, topic, authorization.pk if authorization else None, details=details)
    endpoint = outbox.endpoint_of(application.pk, kind)
    alike = Delivery.objects.filter(endpoint=endpoint, key=owed.key)
    recent = alike.filter(created_at__gt=at - _SAME_REQUEST)
    if not (by_notification and (recent.exists() or alike.filter(status=Status.PENDING).exists())):
        # A notification's address shows both. A push tells of deletions in a message of their own.
        gone = [replace(owed, topic=Topic.DELETION)] if query.deletions and kind == PUSH else []
        outbox.owe([*gone, owed], at=at)
    holder = authorization.holder if authorization else None
    return notifications.data_url(topic, holder, application.client_id, None, details)


def trigger(application: Application, about: str, authorization: str = "", *, at: datetime) -> None:
    """One of `TRIGGERS`, sent by hand."""
    found = application.authorizations.filter(Authorization.held_as(authorization), door=ESPI).first()
    if about in ("subscription", "authorization") and not found:
        raise outbox.NotAllowed("the application has no authorization with that id")
    if about in ("bulk", "subscription"):
        deliver(application, USAGE, Query(), at=at, authorization=found if about == "subscription" else None)
    elif notices := list(notice(application, about, found.pk if found and about == "authorization" else None)):
        outbox.owe(notices, at=at)
    else:
        raise NowhereToSend("the application has no notify address")

"""Deliveries that someone asks for."""

from datetime import datetime, timedelta
from typing import Any

from custodian.delivery import messages, outbox
from custodian.delivery.dispatch import NOTIFY, PUSH
from custodian.delivery.models import Delivery
from custodian.delivery.outbox import Owed, Status, Topic
from espi.resources import CUSTOMER
from espi.selection import Query
from oauth.models import Application, Authorization
from oauth.resources import method_of

# A client that polls for 200 asks again before it has seen the notification.
_SAME_REQUEST = timedelta(minutes=1)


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
    kind = method_of("" if chosen == "pull" else chosen, application.notify_uri, application.batch_uri)
    if kind not in (NOTIFY, PUSH):
        raise NowhereToSend("the application has no notify or batch address; GET this resource instead")
    details: dict[str, Any] = {"requested": True, "period": list(query.period), "usage_point": usage_point}
    for name, moment in (("updated_min", query.updated_min), ("updated_max", query.updated_max)):
        details[name] = moment and moment.isoformat()
    topic = Topic.CUSTOMER if family == CUSTOMER else Topic.USAGE
    owed = Owed(application.pk, kind, topic, authorization.pk if authorization else None, details=details)
    endpoint = outbox.endpoint_of(application.pk, kind)
    alike = Delivery.objects.filter(endpoint=endpoint, key=owed.key)
    recent = alike.filter(created_at__gt=at - _SAME_REQUEST)
    if not (by_notification and (recent.exists() or alike.filter(status=Status.PENDING).exists())):
        outbox.owe([owed], at=at)
    holder = authorization.public_id if authorization else None
    return messages.data_url(topic, holder, application.client_id, None, details)

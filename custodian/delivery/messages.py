"""What a delivery says, decided at the moment of sending."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import urlencode
from xml.sax.saxutils import escape

from custodian.api.messages import pushes
from custodian.delivery import outbox
from custodian.delivery.leases import Job
from custodian.delivery.outbox import Owed, Topic
from espi import localtime
from espi.atom import links, schema, writer
from espi.selection import ALWAYS
from oauth import resources
from oauth.models import Application, Authorization

DATA = (Topic.USAGE, Topic.CUSTOMER, Topic.DELETION)


class NotOwed(Exception):
    pass


class Message(NamedTuple):
    content_type: str
    body: bytes


def data_url(topic: str, holder: str | None, client_id: str, since: datetime | None, details: Mapping[str, Any]) -> str:
    query, given = pushes.query_of(since, details), {}
    if not holder:
        path = f"Batch/{'BulkRetailCustomerInfo' if topic == Topic.CUSTOMER else 'Bulk'}/{client_id}"
    elif topic == Topic.CUSTOMER:
        path = f"Batch/RetailCustomer/{holder}"
    else:
        path = resources.subscribed_path(holder, details.get("usage_point") or "")
    for name, seconds, unbounded in zip(("published-min", "published-max"), query.period, ALWAYS, strict=True):
        if seconds != unbounded:
            given[name] = localtime.rfc3339(seconds)
    for name, moment in (("updated-min", query.updated_min), ("updated-max", query.updated_max)):
        if moment:
            given[name] = writer.timestamp(moment)
    if not holder:
        # Marks the address as one that answers 200, for an application that has asked for 202s.
        given["correlationID"] = links.atom_id(path + urlencode(given))[-12:]
    return links.url(path) + ("?" + urlencode(given, safe=":") if given else "")


def check_owed(job: Job, *, at: datetime) -> None:
    """Raises NotOwed if consent, the subscription or the address has gone since the delivery was queued."""
    if job.topic in DATA and (job.status == Application.Status.REVOKED or (job.authorization_id and not job.is_live)):
        raise NotOwed("the authorization has ended")
    if job.topic in DATA and job.authorization_id and not job.details.keys() & {"requested", "replay"}:
        method = "pull" if job.method is None else resources.method_of(job.method, job.notify_uri, job.batch_uri)
        if method == "pull":
            raise NotOwed("the subscription no longer asks for deliveries")
        if method != job.kind:
            details = {name: value for name, value in job.details.items() if name not in ("after", "until")}
            outbox.owe([Owed(job.application_id, method, job.topic, job.authorization_id, job.since, details)], at=at)
            raise NotOwed(f"it now goes by {method}")
    if not job.address:
        raise NotOwed("the application no longer has this address")


def build(job: Job, *, at: datetime) -> Message:
    details = {"usage_point": job.usage_point, **job.details}
    if job.kind == "push":
        if body := _pushed(job._replace(details=details), at):
            return Message(writer.MEDIA_TYPE, body)
        raise NotOwed("nothing that the application may see is left to send")
    if job.topic in DATA:
        url = data_url(
            job.topic, job.holder, job.client_id, None if job.topic == Topic.DELETION else job.since, details
        )
    elif job.topic == Topic.AUTHORIZATION:
        url = links.url(f"Authorization/{job.holder}")
    else:
        url = links.url("ReadServiceStatus" if job.topic == Topic.TEST else f"ApplicationInformation/{job.client_id}")
    # One address a message, as some receivers read only the first.
    body = f'<BatchList xmlns="{schema.NAMESPACES["espi"]}"><resources>{escape(url)}</resources></BatchList>\n'.encode()
    return Message("application/xml", writer.DECLARATION + body)


def _pushed(job: Job, at: datetime) -> bytes | None:
    if job.topic in DATA:
        return pushes.deletions(job, at) if job.topic == Topic.DELETION else pushes.data(job, at)
    found = resources.dated(Authorization.objects.filter(pk=job.authorization_id or 0))
    entries = [resources.authorization_entry(each, at=at) for each in found]
    title = "Authorization" if entries else "Test message"
    return b"".join(writer.feed(entries, path="Authorization", title=title, updated_at=at))

"""A notification: a BatchList with the address at which the news can be fetched."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode
from xml.sax.saxutils import escape

from custodian.api.messages import pushes
from custodian.api.messages.jobs import Job
from custodian.api.messages.subscribers import DATA
from custodian.delivery.channels import Message
from custodian.delivery.outbox import Topic
from espi import localtime
from espi.atom import links, schema, writer
from espi.selection import ALWAYS
from oauth import resources


@lru_cache(maxsize=64)
def _query_string(*given: tuple[str, str]) -> str:
    """A night's notifications all have the same."""
    return urlencode(given, safe=":")


def data_url(topic: str, holder: str | None, client_id: str, since: datetime | None, details: Mapping[str, Any]) -> str:
    if holder and topic != Topic.CUSTOMER:
        path = resources.subscribed_path(holder, details.get("usage_point") or "")
    else:
        path = pushes.batch_path(topic, holder, client_id)
    query = pushes.query_of(since, details)
    given = {}
    for name, seconds, unbounded in zip(("published-min", "published-max"), query.period, ALWAYS, strict=True):
        if seconds != unbounded:
            given[name] = localtime.rfc3339(seconds)
    for name, moment in (("updated-min", query.updated_min), ("updated-max", query.updated_max)):
        if moment:
            given[name] = writer.timestamp(moment)
    if details.get("deletions"):
        given["deletions"] = "true"
    if not holder:
        # Marks the address as one that answers 200, for an application that has asked for 202s.
        given["correlationID"] = links.atom_id(path + urlencode(given))[-12:]
    return links.url(path) + ("?" + _query_string(*given.items()) if given else "")


def _url(job: Job) -> str:
    if job.topic in DATA:
        # After a deletion the whole period is read again, not only what changed in it.
        since = None if job.topic == Topic.DELETION else job.since
        return data_url(job.topic, job.holder, job.client_id, since, {"usage_point": job.usage_point, **job.details})
    if job.topic == Topic.AUTHORIZATION:
        return links.url(f"Authorization/{job.holder}")
    return links.url("ReadServiceStatus" if job.topic == Topic.TEST else f"ApplicationInformation/{job.client_id}")


def build(job: Job) -> Message:
    # One address a message, as some receivers read only the first.
    body = f'<BatchList xmlns="{schema.NAMESPACES["espi"]}"><resources>{escape(_url(job))}</resources></BatchList>\n'
    return Message("application/xml", writer.DECLARATION + body.encode())

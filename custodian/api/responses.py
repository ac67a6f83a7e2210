"""Feeds and entries as responses: versions, paging and formats."""

import hashlib
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import Any

from django.conf import settings
from django.http import HttpResponse, HttpResponseBase, HttpResponseNotModified
from django.utils import timezone

from custodian.api.paging import Page, agreeing
from custodian.api.parameters import Parameters
from custodian.web import streaming
from custodian.web.problems import Problem
from espi.atom import links, writer
from espi.feeds import flat
from espi.resources import USAGE, Entry
from oauth.disclosures import Record

ATOM = writer.MEDIA_TYPE
_MEDIA_TYPES = {"atom": ATOM, "json": "application/json", "csv": "text/csv; charset=utf-8"}
_RELEASE = (version("espi-custodian"), version("tzdata"))
_REVALIDATE = {"Cache-Control": "private, no-cache"}


def path_of(request: Any) -> str:
    return request.path_info[len(links.ROOT) + 1 :]


def _digest(data: bytes) -> str:
    return f'"{hashlib.sha256(data).hexdigest()[:32]}"'


def _matches(header: str, tag: str) -> bool:
    return header.strip() == "*" or tag.removeprefix("W/") in header


def _tag(request: Any, state: Any) -> str:
    # LocalTimeParameters follow the year and the zone rules.
    served_with = (timezone.now().year, _RELEASE, settings.CUSTODIAN_BASE_URL, settings.CUSTODIAN_CURRENCY)
    made_from = (state, request.path_info, request.META.get("QUERY_STRING"), served_with)
    return "W/" + _digest(repr(made_from).encode())


def feed(
    request: Any,
    entries: Callable[[bool], Iterable[Entry]],
    asked: Parameters,
    *,
    title: str,
    state: Any,
    family: str = USAGE,
    has_readings: bool = False,
    record: Callable[[], Record | None] | None = None,
) -> HttpResponseBase:
    """`state` changes whenever the entries do. What is sent goes through `record`.

    Without one, `entries` is told whether they will be sent, or only counted.
    """
    if asked.format != "atom" and not has_readings:
        raise Problem(400, f"format={asked.format} is for feeds of readings, and this has none", parameter="format")
    headers = {"ETag": _tag(request, state), **_REVALIDATE}
    if _matches(request.META.get("HTTP_IF_NONE_MATCH", ""), headers["ETag"]):
        return HttpResponseNotModified(headers=headers)
    content_type = _MEDIA_TYPES[asked.format]
    if request.method == "HEAD":
        return HttpResponse(content_type=content_type, headers=headers)

    def listed(sending: bool) -> Iterable[Entry]:
        found = entries(sending)
        return found if asked.format == "atom" else (each for each in found if each.resource == "IntervalBlock")

    chosen = listed(record is None)
    horizon = request.auth.horizon
    updated_at = min(horizon, asked.as_of or horizon)
    pages = totals = None
    if asked.is_paged:
        page = Page.of(listed(False), asked)
        chosen = agreeing(page.cut(chosen), asked)
        totals = page.totals
        pages = page.links(links.url(path_of(request)), request.GET, updated_at, horizon)
        headers["Link"] = ", ".join(f'<{href}>; rel="{rel}"' for rel, href in pages.items())
    if disclosure := record and record():
        chosen = disclosure.passing(chosen)
    if asked.format == "atom":
        about = {"path": path_of(request), "title": title, "family": family}
        chunks = writer.feed(chosen, updated_at=updated_at, pages=pages, totals=totals, **about)
    elif asked.format == "csv":
        chunks = flat.as_csv(chosen)
    else:
        chunks = flat.as_json(chosen, updated_at=updated_at)
    # A reply that is refused at the last moment is no disclosure.
    preparing = disclosure.held() if disclosure else None
    return streaming.respond(request, chunks, content_type, headers, preparing)


def entry(request: Any, found: Entry, status: int = 200) -> HttpResponse:
    document = writer.entry_document(found)
    headers = {"ETag": _digest(document), **_REVALIDATE}
    if request.method in ("GET", "HEAD") and _matches(request.META.get("HTTP_IF_NONE_MATCH", ""), headers["ETag"]):
        return HttpResponseNotModified(headers=headers)
    if status == 201:
        headers["Location"] = headers["Content-Location"] = links.url(found.path)
    return HttpResponse(document, status=status, content_type=ATOM, headers=headers)


def check_version(if_match: str | None, current: Entry) -> None:
    if if_match is not None and not _matches(if_match, _digest(writer.entry_document(current))):
        raise Problem(412, "the entry has changed since it was read; read it again", parameter="If-Match")

"""Feeds and entries as responses: versions, paging and formats."""

import hashlib
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import Any

from django.conf import settings
from django.http import HttpResponse, HttpResponseBase, HttpResponseNotModified
from django.utils import timezone

from custodian.api.paging import Page
from custodian.api.parameters import Parameters
from custodian.web import streaming
from custodian.web.problems import Problem
from espi.atom import links, writer
from espi.feeds import flat
from espi.resources import USAGE, Entry

ATOM = writer.MEDIA_TYPE
_RELEASE = version("espi-custodian")
_REVALIDATE = {"Cache-Control": "private, no-cache"}


def path_of(request: Any) -> str:
    return request.path_info[len(links.ROOT) + 1 :]


def _digest(data: bytes) -> str:
    return f'"{hashlib.sha256(data).hexdigest()[:32]}"'


def _matches(header: str, tag: str) -> bool:
    return header.strip() == "*" or tag.removeprefix("W/") in header


def feed(
    request: Any,
    entries: Callable[[bool], Iterable[Entry]],
    asked: Parameters,
    *,
    title: str,
    state: Any,
    family: str = USAGE,
    has_readings: bool = False,
) -> HttpResponseBase:
    """`entries` is told whether they will be sent, or only counted. `state` changes whenever they do."""
    if asked.format != "atom" and not has_readings:
        raise Problem(400, f"format={asked.format} is for feeds of readings, and this has none", parameter="format")
    # LocalTimeParameters follow the year.
    made_from = (state, request.path_info, request.META.get("QUERY_STRING"), timezone.now().year, _RELEASE)
    tag = "W/" + _digest(repr((made_from, settings.CUSTODIAN_BASE_URL)).encode())
    headers = {"ETag": tag, **_REVALIDATE}
    if _matches(request.META.get("HTTP_IF_NONE_MATCH", ""), tag):
        return HttpResponseNotModified(headers=headers)
    content_type = {"atom": ATOM, "json": "application/json", "csv": "text/csv; charset=utf-8"}[asked.format]
    if request.method == "HEAD":
        return HttpResponse(content_type=content_type, headers=headers)

    def listed(sending: bool) -> Iterable[Entry]:
        return (each for each in entries(sending) if asked.format == "atom" or each.resource == "IntervalBlock")

    chosen, pages, totals = listed(True), None, None
    updated_at = min(request.auth.horizon, asked.as_of or request.auth.horizon)
    if asked.is_paged:
        page = Page.of(listed(False), asked)
        chosen, totals = page.cut(chosen), page.totals
        pages = page.links(links.url(path_of(request)), request.GET, updated_at)
        headers["Link"] = ", ".join(f'<{href}>; rel="{rel}"' for rel, href in pages.items())
    if asked.format == "atom":
        about = {"path": path_of(request), "title": title, "family": family}
        chunks = writer.feed(chosen, updated_at=updated_at, pages=pages, totals=totals, **about)
    else:
        chunks = flat.as_csv(chosen) if asked.format == "csv" else flat.as_json(chosen, updated_at=updated_at)
    return streaming.respond(request, chunks, content_type, headers)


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

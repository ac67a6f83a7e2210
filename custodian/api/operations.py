"""A feed of BatchItemInfo operations: many AtomPub requests in one."""

import re
from collections.abc import Mapping
from enum import StrEnum
from http import HTTPStatus
from typing import Any, NamedTuple

from django.http import HttpResponse
from django.urls import Resolver404, resolve
from django.utils import timezone

from custodian.api import publishing, reading, responses
from custodian.api.bodies import Sent
from custodian.web import problems
from custodian.web.problems import Problem
from espi.atom import links, writer
from espi.resources import Entry, Resource


class Operation(StrEnum):
    CREATE = "0"
    READ = "1"
    UPDATE = "2"
    DELETE = "3"


_METHODS: Mapping[str, str] = {
    Operation.CREATE: "POST",
    Operation.READ: "GET",
    Operation.UPDATE: "PUT",
    Operation.DELETE: "DELETE",
}


class _Result(NamedTuple):
    status: int
    reason: str
    related: list[str]


def _route(path: str, method: str) -> tuple[Resource, publishing.Ids]:
    try:
        match = resolve(f"/{links.ROOT}{path}")
    except Resolver404:
        raise Problem(404, f"no route has the path {path[:100]}") from None
    described = match.func.initkwargs  # type: ignore[attr-defined]
    if "resource" not in described or method not in described["opens"]:
        raise Problem(405, f"{method} is not one of the methods of {path[:100]}")
    return described["resource"], match.kwargs


def _renamed(path: str, aliases: Mapping[str, str]) -> str:
    for theirs in sorted(aliases, key=len, reverse=True):
        if path == theirs or path.startswith(f"{theirs}/"):
            return aliases[theirs] + path[len(theirs) :]
    return path


def _operate(request: Any, sent: Sent, operation: str, aliases: dict[str, str]) -> _Result:
    own = sent.link("self")
    sent.links = {rel: [_renamed(path, aliases) for path in paths] for rel, paths in sent.links.items()}
    if operation == Operation.CREATE:
        collection = sent.link("up") or responses.path_of(request)
        path = publishing.create(request, *_route(collection, _METHODS[operation]), sent).path
        if own:
            aliases[own] = path
        return _Result(HTTPStatus.CREATED.value, "Created", [path])
    if operation not in _METHODS or not own:
        raise Problem(400, "operation must be 0 to 3, and all but 0 need a self link", element="operation")
    path = sent.link("self")
    resource, ids = _route(path, _METHODS[operation])
    if resource.name not in ids:
        raise Problem(400, "the self link must name one entry", element="link")
    if operation == Operation.DELETE:
        publishing.delete(request, resource, ids, None)
        return _Result(HTTPStatus.OK.value, "OK", [])
    if operation == Operation.UPDATE:
        publishing.update(request, resource, ids, sent, None)
    else:
        reading.item(request, resource, ids)
    return _Result(HTTPStatus.OK.value, "OK", [path])


def _said_in(sent: Sent, name: str) -> str:
    """A child of the entry's BatchItemInfo, which is its whole content or a part of that."""
    info = sent.element
    if info is not None and sent.name != "BatchItemInfo":
        info = info.find("{*}batchItemInfo")
    return "" if info is None else info.findtext(f"{{*}}{name}", "").strip()


def batch(request: Any, entries: list[Sent]) -> HttpResponse:
    """Each entry stands or falls alone. A later one may link to what an earlier one created, by its self link."""
    aliases: dict[str, str] = {}
    replies = []
    now = timezone.now()
    for place, sent in enumerate(entries, start=1):
        name = _said_in(sent, "name")
        operation = _said_in(sent, "operation") or Operation.CREATE
        try:
            result = _operate(request, sent, operation, aliases)
        except Exception as error:
            if not (problem := problems.of(error)):
                raise
            result = _Result(problem.status, problem.detail[:256], [])
        said = {
            # The schema has room for two bytes, in hexadecimal.
            "name": name if re.fullmatch(r"([0-9a-fA-F]{2}){1,2}", name) else None,
            "operation": operation if operation in _METHODS else None,
            "statusCode": result.status,
            "statusReason": result.reason,
        }
        replies.append(Entry(f"BatchItemInfo/{place}", f"Item {place}", said, now, now, result.related))
    document = b"".join(writer.feed(replies, path=responses.path_of(request), title="Batch results", updated_at=now))
    return HttpResponse(document, content_type=responses.ATOM)

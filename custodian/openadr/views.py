"""Two views for all six objects and every version. Plain Django: a poll is the hot path."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from django.http import HttpResponseBase
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt

from custodian.openadr import bodies, callers, documents, operations, parameters, privacy, queries, responses, supplied
from custodian.openadr.kinds import Kind, ObjectType, Operation
from custodian.openadr.models import Program
from custodian.openadr.privacy import Viewer
from custodian.openadr.queries import Found
from custodian.openadr.versions import Version
from custodian.web.problems import out_of_scope


def _check_parent(within: Mapping[str, str], viewer: Viewer) -> None:
    if "venID" in within and not queries.find(ObjectType.VEN, within["venID"], viewer=viewer):
        raise operations.not_found(ObjectType.VEN)


def _recorded(request: Any, text: str, supply: supplied.Supply) -> HttpResponseBase:
    response = responses.read(request, text)
    if response.status_code == 200 and request.method == "GET":
        supply.record(request.correlation_id)
    return response


def _list(request: Any, version: Version, kind: Kind, viewer: Viewer, within: Mapping[str, str]) -> HttpResponseBase:
    query = version.query_in(kind, request.GET, viewer)
    if within:
        query = replace(query, equal={**query.equal, **within})
    now = timezone.now()
    page = queries.search(kind.object_type, query, viewer=viewer, at=now)
    if viewer is privacy.PUBLIC and not page and not _is_published(query.equal.get("programID")):
        raise callers.token_needed()
    supply = supplied.after(page, kind, query, viewer=viewer, at=now)
    objects = (version.object_out(kind, found, viewer) for found in page + supply.reports)
    return _recorded(request, f"[{','.join(objects)}]", supply)


def _is_published(program_id: str | None) -> bool:
    """Where nothing is, an empty list would hide from a client that it has forgotten its token."""
    programs = Program.objects.filter(public=True)
    return (programs.filter(pk=program_id) if program_id else programs).exists()


@csrf_exempt
def collection(request: Any, *, version: Version, kind: Kind, **within: str) -> HttpResponseBase:
    """`within` is for a path that names a parent, by that filter's name."""
    method = callers.method_of(request, ("GET", "POST"))
    viewer = callers.admit(request, or_public=method == "GET" and not kind.is_owned)
    _check_parent(within, viewer)
    if method == "GET":
        return _list(request, version, kind, viewer, within)
    operations.check_right(kind.object_type, Operation.CREATE, viewer)
    made = version.write(kind, bodies.read(request), viewer=viewer, object_id=None, within=within, at=timezone.now())
    return responses.written(request, version.object_out(kind, made, viewer), status=201)


def _find(kind: Kind, object_id: str, viewer: Viewer, within: Mapping[str, str], named: privacy.Named = None) -> Found:
    found = queries.find(kind.object_type, object_id, viewer=viewer, named=named)
    if not found or any(found.document[key] != value for key, value in within.items()):
        raise callers.token_needed() if viewer is privacy.PUBLIC else operations.not_found(kind.object_type)
    return found


@csrf_exempt
def member(request: Any, *, version: Version, kind: Kind, object_id: str, **within: str) -> HttpResponseBase:
    method = callers.method_of(request, ("GET", "PUT", "DELETE"))
    viewer = callers.admit(request, or_public=method == "GET" and not kind.is_owned)
    supply = supplied.find(kind, object_id, viewer=viewer, at=timezone.now())
    if supply.reports:
        if method != "GET":
            raise out_of_scope("this report is the utility's measurement, and is read-only")
        return _recorded(request, version.object_out(kind, supply.reports[0], viewer), supply)
    if method == "GET":
        named = None if kind.is_owned or viewer.is_bl else parameters.listed(request.GET, "targets") or None
        found = _find(kind, object_id, viewer, within, named)
        return responses.read(request, version.object_out(kind, found, viewer))

    operations.check_right(kind.object_type, Operation.UPDATE if method == "PUT" else Operation.DELETE, viewer)
    found = _find(kind, object_id, viewer, within)
    if method == "PUT":
        body = bodies.read(request)
        found = version.write(kind, body, viewer=viewer, object_id=object_id, within=within, at=timezone.now())
    else:
        gone = operations.delete(kind.object_type, object_id, by=viewer, at=timezone.now())
        found = found._replace(text=documents.dumps(gone))
    return responses.written(request, version.object_out(kind, found, viewer))

"""What the views ask of a version, answered for 3.0.1."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from django.http import QueryDict
from django.utils import timezone

from custodian.openadr import documents, kinds, operations, parameters, queries, validation, versions
from custodian.openadr.kinds import Kind, ObjectType
from custodian.openadr.privacy import Viewer
from custodian.openadr.queries import Found, Query
from custodian.openadr.v301 import inward, outward, targets
from custodian.openadr.v301.inward import Document
from custodian.openadr.validation import Invalid
from espi.models.base import new_public_id

# How many resources are read or written inside their ven. Their own route has no such limit.
MOST_NESTED = 500
_SCOPES = {"read_targets": "read_all", "read_ven_objects": "read_all", "read_bl": "read_all"}


class Earlier(versions.Version):
    number = validation.EARLIER

    def query_in(self, kind: Kind, given: QueryDict, viewer: Viewer) -> Query:
        query = parameters.read(kind, given)
        if query.names or kind is kinds.REPORT:
            return query
        named = targets.named_by(given.get("targetType") or targets.GROUP, parameters.listed(given, "targetValues"))
        return replace(query, targets=named or query.targets)

    def write(
        self, kind: Kind, body: Any, *, viewer: Viewer, object_id: str | None, within: Mapping[str, str], at: datetime
    ) -> Found:
        validation.check_request(kind.object_type, body, version=self.number)
        sent = validation.without_nulls(body)
        if kind is kinds.VEN:
            return _write_ven(sent, viewer, object_id, at)
        if kind is kinds.PROGRAM and object_id:
            return _replace_program(sent, viewer, object_id, at)
        if kind is kinds.RESOURCE and sent.setdefault("venID", within["venID"]) != within["venID"]:
            raise Invalid("$.venID", "must be that of the ven in the path")
        return _store(kind, sent, viewer, object_id, at)

    def object_out(self, kind: Kind, found: Found, viewer: Viewer) -> str:
        at = timezone.now()
        shown = _shaped(found, at)
        if kind is kinds.VEN and (resources := _resources_of(shown["id"], viewer, at)):
            shown["resources"] = [_shaped(resource, at) for resource in resources]
        validation.check_output(kind.object_type, shown, version=self.number)
        return documents.dumps(shown)

    def scope_out(self, granted: str, *, asked: str) -> str:
        if asked.strip():
            return granted
        return " ".join(dict.fromkeys(_SCOPES.get(word, word) for word in granted.split()))


def _shaped(found: Found, at: datetime) -> Document:
    as_sent = documents.loads(found.as_sent) if found.as_sent else None
    return outward.shaped(found.document, program_id=found.program_id, as_sent=as_sent, at=at)


def _store(kind: Kind, sent: Document, viewer: Viewer, object_id: str | None, at: datetime) -> Found:
    body = inward.request(kind.object_type, sent)
    as_sent = documents.dumps(outward.differences(sent, body))
    return versions.store(kind, body, viewer=viewer, object_id=object_id, at=at, as_sent=as_sent)


def _replace_program(sent: Document, viewer: Viewer, object_id: str, at: datetime) -> Found:
    """A client of 3.0.1 knows nothing of attributes such as PUBLIC, so its silence does not remove them."""
    with operations.writing(alone=True):
        before = queries.find(ObjectType.PROGRAM, object_id, viewer=viewer)
        if before and (others := outward.unnamed(before.document.get("attributes", []))):
            sent.setdefault("attributes", others)
        return _store(kinds.PROGRAM, sent, viewer, object_id, at)


def _resources_of(ven_id: str, viewer: Viewer, at: datetime, **equal: str) -> list[Found]:
    query = Query(equal={"venID": ven_id, **equal}, limit=MOST_NESTED)
    return queries.search(ObjectType.RESOURCE, query, viewer=viewer, at=at)


def _write_ven(sent: Document, viewer: Viewer, object_id: str | None, at: datetime) -> Found:
    """Each resource in it is created, or replaces the one of its name. None is removed: clients often list none."""
    resources = sent.get("resources", [])
    if len(resources) > MOST_NESTED:
        raise Invalid("$.resources", f"must hold at most {MOST_NESTED}; POST the rest to the ven's resources")
    if resources:
        del sent["resources"]
    if viewer.is_bl and not object_id:
        # 3.0.1 has no member for it. No client has such an id, so the ven grants nothing until it is given one.
        sent.setdefault("clientID", f"unassigned-{new_public_id()}")
    # Replacing a ven and its resources takes several locks, which a write of one resource takes in the other order.
    with operations.writing(alone=bool(object_id and (viewer.is_bl or resources))):
        ven = _store(kinds.VEN, sent, viewer, object_id, at)
        ven_id = ven.document["id"]
        for index, resource in enumerate(resources):
            namesakes = _resources_of(ven_id, viewer, at, resourceName=resource["resourceName"])
            resource_id = namesakes[0].document["id"] if namesakes else None
            try:
                _store(kinds.RESOURCE, resource | {"venID": ven_id}, viewer, resource_id, at)
            except Invalid as breach:
                raise Invalid(f"$.resources[{index}]{breach.path.removeprefix('$')}", breach.rule) from breach
    return ven


EARLIER = Earlier()

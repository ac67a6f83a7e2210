"""The edge at which a version of the protocol meets the one store, whose shapes are 3.1.0's."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from django.conf import settings
from django.http import QueryDict

from custodian.openadr import documents, operations, parameters, validation
from custodian.openadr.kinds import Kind, ObjectType
from custodian.openadr.models import Report
from custodian.openadr.privacy import Viewer
from custodian.openadr.protocol import ROOT
from custodian.openadr.queries import Found, Query


def store(kind: Kind, body: Any, *, viewer: Viewer, object_id: str | None, at: datetime, as_sent: str = "") -> Found:
    """From a request in 3.1.0's shape. Whoever may write an object sees the whole of it."""
    if object_id:
        document = operations.update(kind.object_type, object_id, body, by=viewer, at=at, as_sent=as_sent)
    else:
        document = operations.create(kind.object_type, body, by=viewer, at=at, as_sent=as_sent)
    program_id = document.get("programID")
    if kind.object_type == ObjectType.REPORT:
        program_id = Report.objects.filter(pk=document["id"]).values_list("program_id", flat=True).first()
    return Found(documents.dumps(document), program_id, as_sent)


class Version:
    """3.1.0, which needs no translation. Another version overrides what differs."""

    number = "3.1.0"

    @property
    def prefix(self) -> str:
        return f"{ROOT}/{self.number}/"

    @property
    def url(self) -> str:
        return f"{settings.CUSTODIAN_BASE_URL}/{self.prefix}"

    def query_in(self, kind: Kind, given: QueryDict, viewer: Viewer) -> Query:
        return parameters.read(kind, given)

    def write(
        self, kind: Kind, body: Any, *, viewer: Viewer, object_id: str | None, within: Mapping[str, str], at: datetime
    ) -> Found:
        """Creates or replaces an object from a request. `within` is what the path says, such as a `venID`."""
        return store(kind, body, viewer=viewer, object_id=object_id, at=at)

    def object_out(self, kind: Kind, found: Found, viewer: Viewer) -> str:
        """An object's JSON in this version's shape."""
        if settings.CUSTODIAN_VALIDATE_OUTPUT:
            validation.check_output(kind.object_type, found.document)
        return found.text

    def scope_out(self, granted: str, *, asked: str) -> str:
        """The `scope` of a token response."""
        return granted


CURRENT = Version()

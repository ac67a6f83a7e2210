"""The edge at which a version of the protocol meets the one store, whose shapes are 3.1.0's."""

from collections.abc import Mapping
from typing import Any

from django.conf import settings
from django.http import QueryDict

from custodian.openadr import parameters, validation
from custodian.openadr.kinds import Kind
from custodian.openadr.privacy import Viewer
from custodian.openadr.protocol import ROOT
from custodian.openadr.queries import Found, Query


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

    def body_in(
        self, kind: Kind, body: Any, *, viewer: Viewer, object_id: str | None, within: Mapping[str, str]
    ) -> Any:
        """A request in 3.1.0's shape, not yet validated. `within` is what the path says, such as a `venID`."""
        return body

    def object_out(self, kind: Kind, found: Found, viewer: Viewer) -> str:
        """An object's JSON in this version's shape."""
        if settings.CUSTODIAN_VALIDATE_OUTPUT:
            validation.check_output(kind.object_type, found.document)
        return found.text

    def scope_out(self, granted: str, *, asked: str) -> str:
        """The `scope` of a token response."""
        return granted


CURRENT = Version()

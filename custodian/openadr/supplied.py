"""Read-only reports that the utility makes for a VEN. They come from a layer above, named in `OPENADR_REPORTS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import NamedTuple

from django.conf import settings
from django.utils.module_loading import import_string

from custodian.openadr import kinds, queries
from custodian.openadr.kinds import Kind
from custodian.openadr.privacy import Viewer
from custodian.openadr.queries import Found, Query


class Supply(NamedTuple):
    reports: list[Found]
    # Takes the request's correlation id. It must be called before they leave.
    record: Callable[[str], None]


NOTHING = Supply([], lambda correlation_id: None)


class Supplier(ABC):
    @abstractmethod
    def search(self, query: Query, *, viewer: Viewer, at: datetime) -> Supply:
        """One page."""

    @abstractmethod
    def find(self, report_id: str, *, viewer: Viewer, at: datetime) -> Supply:
        """That one, or none."""


@cache
def _supplier() -> Supplier:
    return import_string(settings.OPENADR_REPORTS)()


def _is_for(kind: Kind, viewer: Viewer) -> bool:
    return kind is kinds.REPORT and not (viewer.is_bl or viewer.sandbox)


def after(own: list[Found], kind: Kind, query: Query, *, viewer: Viewer, at: datetime) -> Supply:
    """What fills up a page, once the VEN's own reports have run out."""
    if not _is_for(kind, viewer) or len(own) == query.limit:
        return NOTHING
    skip = 0 if own or not query.skip else query.skip - queries.count(kind.object_type, query, viewer=viewer)
    return _supplier().search(replace(query, skip=max(skip, 0), limit=query.limit - len(own)), viewer=viewer, at=at)


def find(kind: Kind, object_id: str, *, viewer: Viewer, at: datetime) -> Supply:
    # No stored object has a dash in its id.
    if not _is_for(kind, viewer) or "-" not in object_id:
        return NOTHING
    return _supplier().find(object_id, viewer=viewer, at=at)

"""Reading objects as one viewer may see them. A list takes one query, and stored JSON is passed on unparsed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from custodian.openadr import documents, kinds, privacy
from custodian.openadr.kinds import KINDS, Kind
from custodian.openadr.privacy import Named, Naming, Sight, Viewer
from espi import sql

LONGEST_PAGE = 50


@dataclass(frozen=True)
class Query:
    """Its terms all hold at once."""

    # By the names in the kind's `filters`.
    equal: Mapping[str, str] = field(default_factory=dict)
    # Any of these.
    names: tuple[str, ...] = ()
    targets: Named = ()
    # For subscriptions: any of these.
    object_types: tuple[str, ...] = ()
    # For events: only those that have not ended.
    active: bool = False
    skip: int = 0
    limit: int = LONGEST_PAGE


class Found(NamedTuple):
    # In 3.1.0's shape, without what is hidden from the viewer.
    text: str
    # Of an event, a report or a subscription. A report's JSON need not name it.
    program_id: str | None
    # For 3.0.1 alone, which takes care of the hidden targets in it. Empty unless it was last written there.
    as_sent: str = ""

    @property
    def document(self) -> dict[str, Any]:
        return documents.loads(self.text)


_VIEWER = "WITH v (client_id, sandbox, named) AS NOT MATERIALIZED (SELECT %s::text, %s::boolean, %s::text[])"
_OLDEST_FIRST = "ORDER BY o.created_at, o.id"


@cache
def _statement(kind: Kind, role: str, naming: Naming, conditions: tuple[str, ...], *, with_past: bool) -> str:
    """Its parameters are the viewer's, those of the conditions, the time for events, and the page's."""
    admits, known = privacy.rule(kind.object_type, role, naming)
    program = "o.program_id" if "programID" in kind.filters else "NULL"
    columns = f"o.text, o.as_sent, {program}, cardinality(o.mentioned) > 0, {known}"
    where = " AND ".join((admits, *conditions))
    visible = f"visible AS NOT MATERIALIZED (SELECT o.* FROM {kind.model._meta.db_table} o, v WHERE {where})"
    page = "OFFSET %s LIMIT %s"
    if kind is not kinds.EVENT or "o.id = %s" in conditions:
        return f"{_VIEWER}, {visible} SELECT {columns} FROM visible o, v {_OLDEST_FIRST} {page}"
    if not with_past:
        current = "WHERE o.ends_at > %s ORDER BY o.starts_at, o.id"
        return f"{_VIEWER}, {visible} SELECT {columns} FROM visible o, v {current} {page}"
    # Many clients read only the first page, so what has not ended comes first, and then the past, latest first.
    return f"""{_VIEWER}, {visible}, edge (at, reach) AS NOT MATERIALIZED (SELECT %s::timestamptz, %s::bigint)
        SELECT {columns} FROM (
            (SELECT *, false AS past FROM visible WHERE ends_at > (SELECT at FROM edge)
             ORDER BY starts_at, id LIMIT (SELECT reach FROM edge))
            UNION ALL
            (SELECT *, true FROM visible WHERE ends_at <= (SELECT at FROM edge)
             ORDER BY ends_at DESC, id DESC LIMIT (SELECT reach FROM edge))) o, v
        ORDER BY o.past, CASE WHEN NOT o.past THEN o.starts_at END, CASE WHEN NOT o.past THEN o.id END,
                 o.ends_at DESC, o.id DESC {page}"""


def _found(kind: Kind, rows: list[tuple[Any, ...]], named: Named) -> list[Found]:
    found = []
    for stored, as_sent, program_id, mentions_targets, known in rows:
        text = kind.model.unseal(stored)
        if mentions_targets and known is not None:
            text = documents.dumps(Sight(known, named).shown(documents.loads(text)))
        found.append(Found(text, program_id, as_sent and kind.model.unseal(as_sent)))
    return found


def _terms(kind: Kind, query: Query) -> dict[str, Any]:
    """Each condition, and its parameter."""
    terms: dict[str, Any] = {
        f"o.{column} = %s": query.equal[name] for name, column in kind.filters.items() if name in query.equal
    }
    if query.names:
        terms["o.name = ANY(%s::text[])"] = list(query.names)
    if query.object_types and kind is kinds.SUBSCRIPTION:
        terms["o.object_types && %s::text[]"] = list(query.object_types)
    return terms


def _viewer(viewer: Viewer, named: Named) -> tuple[Any, ...]:
    return viewer.client_id, viewer.sandbox, list(named or ())


def search(object_type: str, query: Query, *, viewer: Viewer, at: datetime) -> list[Found]:
    """One page."""
    kind = KINDS[object_type]
    terms = _terms(kind, query)
    statement = _statement(kind, viewer.role, Naming.of(query.targets), tuple(terms), with_past=not query.active)
    when: tuple[Any, ...] = ()
    if kind is kinds.EVENT:
        when = (at,) if query.active else (at, query.skip + query.limit)
    rows = sql.rows(statement, *_viewer(viewer, query.targets), *terms.values(), *when, query.skip, query.limit)
    return _found(kind, rows, query.targets)


def find(object_type: str, object_id: str, *, viewer: Viewer, named: Named = None) -> Found | None:
    """None if there is no such object, or it is hidden from the viewer."""
    kind = KINDS[object_type]
    statement = _statement(kind, viewer.role, Naming.of(named), ("o.id = %s",), with_past=False)
    rows = sql.rows(statement, *_viewer(viewer, named), object_id, 0, 1)
    return _found(kind, rows, named)[0] if rows else None

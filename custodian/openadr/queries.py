"""Reading objects as one viewer may see them. A list takes one query, and stored JSON is passed on unparsed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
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


class _Span(Enum):
    TIMELESS = auto()
    # Takes the time.
    CURRENT = auto()
    # Takes the time, and where the page ends.
    WITH_PAST = auto()


_VIEWER = "WITH v (client_id, sandbox, named) AS NOT MATERIALIZED (SELECT %s::text, %s::boolean, %s::text[])"
# Plans are made without the parameters. Given two bounds, the planner expects few rows, and takes the index.
_NOT_ENDED = "o.ends_at > {now} AND o.ends_at < 'infinity'"


def _current_then_past(naming: Naming) -> str:
    """Many clients read only the first page. Each half is cut to the page's end before the two are joined."""
    now = "(SELECT at FROM edge)"
    ended = f"o.ends_at <= {now}"
    if naming == Naming.SOME:
        # No index serves this form, so the one on targets is used alone, and not beside a scan of all the past.
        ended = f"({ended}) IS TRUE"
    return f"""(
        (SELECT *, false AS past FROM visible o WHERE {_NOT_ENDED.format(now=now)}
         ORDER BY starts_at, id LIMIT (SELECT page_end FROM edge))
        UNION ALL
        (SELECT *, true FROM visible o WHERE {ended}
         ORDER BY ends_at DESC, id DESC LIMIT (SELECT page_end FROM edge)))"""


@cache
def _statement(kind: Kind, role: str, naming: Naming, conditions: tuple[str, ...], span: _Span) -> str:
    """Its parameters are the viewer's, those of the conditions, the span's, and the page's."""
    admits, known = privacy.rule(kind.object_type, role, naming)
    where = " AND ".join((admits, *conditions))
    table = kind.model._meta.db_table
    head = f"{_VIEWER}, visible AS NOT MATERIALIZED (SELECT o.* FROM {table} o, v WHERE {where})"
    match span:
        case _Span.TIMELESS:
            source = "visible o, v"
            order = "o.created_at, o.id"
        case _Span.CURRENT:
            source = f"visible o, v WHERE {_NOT_ENDED.format(now='%s')}"
            order = "o.starts_at, o.id"
        case _Span.WITH_PAST:
            head += ", edge (at, page_end) AS NOT MATERIALIZED (SELECT %s::timestamptz, %s::bigint)"
            source = f"{_current_then_past(naming)} o, v"
            by_start = "CASE WHEN NOT o.past THEN o.starts_at END, CASE WHEN NOT o.past THEN o.id END"
            order = f"o.past, {by_start}, o.ends_at DESC, o.id DESC"
    program = "o.program_id" if "programID" in kind.filters else "NULL"
    columns = f"o.text, o.as_sent, {program}, cardinality(o.mentioned) > 0, {known}"
    return f"{head} SELECT {columns} FROM {source} ORDER BY {order} OFFSET %s LIMIT %s"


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


def _span(kind: Kind, query: Query, at: datetime) -> tuple[_Span, tuple[Any, ...]]:
    if kind is not kinds.EVENT:
        return _Span.TIMELESS, ()
    if query.active:
        return _Span.CURRENT, (at,)
    return _Span.WITH_PAST, (at, query.skip + query.limit)


def search(object_type: str, query: Query, *, viewer: Viewer, at: datetime) -> list[Found]:
    """One page."""
    kind = KINDS[object_type]
    terms = _terms(kind, query)
    span, when = _span(kind, query, at)
    statement = _statement(kind, viewer.role, Naming.of(query.targets), tuple(terms), span)
    rows = sql.rows(statement, *_viewer(viewer, query.targets), *terms.values(), *when, query.skip, query.limit)
    return _found(kind, rows, query.targets)


def count(object_type: str, query: Query, *, viewer: Viewer) -> int:
    """On all pages. It is for objects that do not end, as events do."""
    kind = KINDS[object_type]
    terms = _terms(kind, query)
    statement = _statement(kind, viewer.role, Naming.of(query.targets), tuple(terms), _Span.TIMELESS)
    unpaged = (*_viewer(viewer, query.targets), *terms.values(), 0, None)
    return sql.value(f"SELECT count(*) FROM ({statement}) found", *unpaged)


def find(object_type: str, object_id: str, *, viewer: Viewer, named: Named = None) -> Found | None:
    """None if there is no such object, or it is hidden from the viewer."""
    kind = KINDS[object_type]
    statement = _statement(kind, viewer.role, Naming.of(named), ("o.id = %s",), _Span.TIMELESS)
    rows = sql.rows(statement, *_viewer(viewer, named), object_id, 0, 1)
    return _found(kind, rows, named)[0] if rows else None

"""The few statements of every poll, each run by one blocking call into libpq.

A cursor lets go of the interpreter several times in a statement, and in a busy web process each of those wakes another
thread. That costs a poll more than its statements do.
"""

import itertools
import re
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections
from psycopg.adapt import PyFormat, Transformer
from psycopg.pq import ExecStatus, Format

from espi import sql

_numbers = itertools.count(1)


class _Statement:
    """On one connection."""

    def __init__(self, session: psycopg.Connection[Any], query: str) -> None:
        places = itertools.count(1)
        self.text = re.sub("%s", lambda _: f"${next(places)}", query).encode()
        self.pgconn = session.pgconn
        self.adapter = Transformer(session)
        # By the parameters' types, which differ where one may be null.
        self.names: dict[Any, bytes] = {}

    def run(self, parameters: tuple[Any, ...]) -> list[tuple[Any, ...]] | None:
        """None if it failed."""
        values: Any = self.adapter.dump_sequence(parameters, [PyFormat.AUTO] * len(parameters))
        types = self.adapter.types
        if types not in self.names:
            self.names[types] = b"custodian_%d" % next(_numbers)
            self.pgconn.prepare(self.names[types], self.text, types)
        result = self.pgconn.exec_prepared(self.names[types], values, self.adapter.formats, Format.BINARY)
        if result.status != ExecStatus.TUPLES_OK:
            # psycopg discards every prepared statement after a rollback.
            del self.names[types]
            return None
        self.adapter.set_pgresult(result)
        found: list[tuple[Any, ...]] = self.adapter.load_rows(0, result.ntuples, tuple)
        result.clear()
        return found


def rows(query: str, *parameters: Any) -> list[tuple[Any, ...]]:
    """As `sql.rows`, for a brief statement that gives rows."""
    database = connections[DEFAULT_DB_ALIAS]
    session = database.connection
    if session is None:
        database.ensure_connection()
        session = database.connection
    if database.autocommit and not (database.queries_logged or database.execute_wrappers):
        statements = vars(session).setdefault("custodian_statements", {})
        if query not in statements:
            statements[query] = _Statement(session, query)
        with database.wrap_database_errors:
            found = statements[query].run(parameters)
        if found is not None:
            return found
    # Outside a transaction, one that failed did nothing or lost its connection. So this may follow, and name the cause.
    return sql.rows(query, *parameters)

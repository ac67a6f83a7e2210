"""Plain SQL for the paths where the ORM's cost for each row or query shows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import psycopg
from django.db import DEFAULT_DB_ALIAS, connection, connections

Item = TypeVar("Item")
# For a range of ids that has no upper end.
BEYOND_ANY_ID = 2**62


def rows(query: str, *parameters: Any) -> list[tuple[Any, ...]]:
    """Binds on the server, so that a query that recurs is prepared, and is not planned each time."""
    database = connections[DEFAULT_DB_ALIAS]
    if database.connection is None:
        database.ensure_connection()
    with database.wrap_database_errors:
        cursor = psycopg.Cursor(database.connection)
        cursor.format = psycopg.pq.Format.BINARY
        if database.queries_logged or database.execute_wrappers:
            wrap = database.make_debug_cursor if database.queries_logged else database.make_cursor
            wrap(cursor).execute(query, parameters)  # type: ignore[arg-type]
        else:
            database.validate_no_broken_transaction()
            cursor.execute(query, parameters)
        return cursor.fetchall() if cursor.pgresult and cursor.pgresult.nfields else []


def value(query: str, *parameters: Any) -> Any:
    """For a query that gives one row of one column."""
    [(only,)] = rows(query, *parameters)
    return only


def integers(numbers: Iterable[int]) -> str:
    """An array literal, which the driver sends several times faster than a list."""
    return "{" + ",".join(map(str, numbers)) + "}"


def copy(table: str, columns: dict[str, str], records: Iterable[Sequence[Any]]) -> None:
    """Inserts records in bulk. `columns` gives each column's PostgreSQL type."""
    names = ", ".join(f'"{name}"' for name in columns)
    with (
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        cursor.copy(f"COPY {table} ({names}) FROM STDIN (FORMAT BINARY)") as stream,
    ):
        stream.set_types(list(columns.values()))
        for record in records:
            stream.write_row(record)


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    source = iter(items)
    while batch := list(islice(source, size)):
        yield batch

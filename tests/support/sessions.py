"""PostgreSQL's sessions, narrowed to those that a test means.

Its views also show the tests' own pool, which earlier tests have filled, and the tests that run beside this one.
"""

from typing import NamedTuple

from espi import sql

_WAITING_FOR_US = "SELECT pid FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
_COUNTS = """
    SELECT count(*), count(*) FILTER (WHERE state <> 'idle'), count(*) FILTER (WHERE wait_event_type = 'Lock')
    FROM pg_stat_activity WHERE datname = current_database() AND application_name = %s"""


class Counts(NamedTuple):
    open: int
    busy: int
    waiting: int


def waiting_for_us():
    """Those that wait for a lock of this thread's."""
    return sql.rows(_WAITING_FOR_US)


def named(name):
    """Those of the processes that were started with this PGAPPNAME."""
    # Within a transaction, the view would stay as it was first read.
    sql.rows("SELECT pg_stat_clear_snapshot()")
    return Counts(*sql.rows(_COUNTS, name)[0])

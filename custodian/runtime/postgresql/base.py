"""Django's PostgreSQL backend, on Django's own `pool` option, with what a failover needs.

A thread gives its connection back whenever it waits for a slow peer, so many threads share few connections.
Session state goes with a connection: release an advisory lock before `connection.close()`.
"""

import atexit
import os
import threading
from functools import cached_property
from types import TracebackType
from typing import Any

import psycopg
from django.db import OperationalError
from django.db.backends.postgresql import base
from django.db.utils import DatabaseErrorWrapper
from psycopg_pool import ConnectionPool, PoolClosed

from custodian.runtime.postgresql.session import Session

_pools: dict[str, ConnectionPool[Any]] = {}
_pools_lock = threading.Lock()
_parents_pools: list[ConnectionPool[Any]] = []


class _Errors(DatabaseErrorWrapper):
    """A database that refuses writes is unavailable, to every caller that handles an outage."""

    wrapper: "DatabaseWrapper"

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
            self.wrapper.connection.is_read_only = True
            raise OperationalError(*error.args) from error
        super().__exit__(kind, error, traceback)


class DatabaseWrapper(base.DatabaseWrapper):
    _connection_pools = _pools

    def __init__(self, settings_dict: dict[str, Any], alias: str = "default") -> None:
        super().__init__(settings_dict, alias)
        if options := settings_dict["OPTIONS"].get("pool"):
            options.update(connection_class=Session, reconnect_failed=_abandon_if_empty)

    @property
    def pool(self) -> Any:
        with _pools_lock:
            return super().pool

    @property
    def idle(self) -> list[Session]:
        """The connections that wait in the pool."""
        return list(self.pool._pool)

    @cached_property
    def wrap_database_errors(self) -> DatabaseErrorWrapper:
        return _Errors(self)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        # The pool's own health check costs a round trip, and sleeps longer after each dead connection that it finds.
        while True:
            try:
                session = super().get_new_connection(conn_params)
            except PoolClosed:
                raise psycopg.OperationalError(Session.last_failure) from None
            if not isinstance(session, Session) or session.is_fit():
                return session
            session.close()
            session._pool.putconn(session)  # type: ignore[union-attr]

    def _close(self) -> None:
        if self.connection and self.connection.broken and self.pool:
            # If the server went silent, each of the others would take a timeout to find that out.
            self.pool.drain()
        super()._close()  # type: ignore[misc]

    def close_pool(self) -> None:
        with _pools_lock:
            pool = _pools.pop(self.alias, None)
        if pool:
            pool.close()


def _abandon_if_empty(pool: ConnectionPool[Any]) -> None:
    """In an outage, those who wait fail at once, and the next request tries with a new pool, with no backoff."""
    if pool.get_stats()["pool_size"]:
        return
    with _pools_lock:
        for alias in [alias for alias, each in _pools.items() if each is pool]:
            del _pools[alias]
    # This is one of the pool's own threads, for which closing waits.
    threading.Thread(target=pool.close, daemon=True).start()


def _close_all() -> None:
    for pool in list(_pools.values()):
        pool.close(timeout=1)


def _leave_to_parent() -> None:
    """A forked child has none of the pools' threads, and must neither use nor close their sockets."""
    global _pools_lock
    _pools_lock = threading.Lock()
    _parents_pools.extend(_pools.values())
    _pools.clear()


atexit.register(_close_all)
os.register_at_fork(after_in_child=_leave_to_parent)

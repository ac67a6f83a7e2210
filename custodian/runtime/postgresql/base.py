"""Django's PostgreSQL backend, with closed connections kept for the next thread.

A thread gives its connection back whenever it waits for a slow peer, so many threads share few connections.
Unlike psycopg's pool, this costs no round trip to check one, and never backs off after an outage.
"""

import os
import select
import threading
from collections import defaultdict
from typing import Any

import psycopg
from django.db.backends.postgresql import base
from psycopg.pq import TransactionStatus

KEPT = 10
PATIENCE = 20


def _is_sound(connection: psycopg.Connection[Any]) -> bool:
    if connection.closed or connection.info.transaction_status != TransactionStatus.IDLE:
        return False
    # An idle connection has something to read only if the server has ended it.
    watch = select.poll()
    watch.register(connection.fileno(), select.POLLIN)
    return not watch.poll(0)


class DatabaseWrapper(base.DatabaseWrapper):
    # A web process limits how many are in use at once.
    slots: threading.Semaphore | None = None
    _idle: dict[tuple[int, str], list[psycopg.Connection[Any]]] = defaultdict(list)
    _slot: threading.Semaphore | None = None

    @property
    def idle(self) -> list[psycopg.Connection[Any]]:
        return self._idle[os.getpid(), self.settings_dict["NAME"]]

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        if self.slots and not self._slot:
            if not self.slots.acquire(timeout=PATIENCE):
                raise psycopg.OperationalError("every connection to the database is busy")
            self._slot = self.slots
        try:
            while True:
                try:
                    connection = self.idle.pop()
                except IndexError:
                    return super().get_new_connection(conn_params)
                if _is_sound(connection):
                    return connection
                connection.close()
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        if self._slot:
            self._slot.release()
            self._slot = None

    def _close(self) -> None:
        try:
            if self.connection and self.settings_dict["NAME"] and len(self.idle) < KEPT and _is_sound(self.connection):
                self.idle.append(self.connection)
            else:
                super()._close()  # type: ignore[misc]
        finally:
            self._release()

    def close_pool(self) -> None:
        while self.idle:
            self.idle.pop().close()

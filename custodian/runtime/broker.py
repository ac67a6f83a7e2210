"""The one Redis client, and the prefix that keeps two installations on one server apart."""

import hashlib
import os
from functools import cache
from typing import Any

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

# Connections of `ask` that no thread is using.
_idle: list[Any] = []
os.register_at_fork(after_in_child=_idle.clear)


@cache
def prefix() -> str:
    named = f"{settings.CUSTODIAN_ENCRYPTION_KEY} {settings.DATABASES['default']['NAME']}"
    return f"custodian:{hashlib.sha256(named.encode()).hexdigest()[:8]}:"


@cache
def client() -> redis.Redis:
    # A connection that has gone silent costs one second, and the one retry dials afresh.
    return redis.Redis.from_url(
        settings.REDIS_URL, socket_timeout=1, socket_connect_timeout=1, retry=Retry(NoBackoff(), 1)
    )


def ask(*command: str | int) -> Any:
    """For the command that every request makes. The client's own pool and bookkeeping cost more than it does."""
    connection = _idle_connection()
    try:
        return _exchange(connection, command)
    except (redis.ConnectionError, redis.TimeoutError):
        # The connection has closed itself, so this dials afresh.
        return _exchange(connection, command)
    finally:
        _idle.append(connection)


def _idle_connection() -> Any:
    try:
        return _idle.pop()
    except IndexError:
        pool = client().connection_pool
        # Its own retry of each dial would double the wait for a server that is gone.
        return pool.connection_class(**pool.connection_kwargs | {"retry": Retry(NoBackoff(), 0)})


def _exchange(connection: Any, command: tuple[str | int, ...]) -> Any:
    connection.send_command(*command)
    return connection.read_response()

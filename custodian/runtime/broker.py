"""The one Redis client, and the prefix that keeps two installations on one server apart."""

import hashlib
from functools import cache
from typing import Any

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

# Connections of `ask` that no thread is using.
_idle: list[Any] = []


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
    try:
        connection = _idle.pop()
    except IndexError:
        pool = client().connection_pool
        connection = pool.connection_class(**pool.connection_kwargs)

    def exchange() -> Any:
        connection.send_command(*command)
        return connection.read_response()

    try:
        return connection.retry.call_with_retry(exchange, lambda error: connection.disconnect())
    finally:
        _idle.append(connection)

"""The one Redis client, and the prefix that keeps two installations on one server apart."""

import hashlib
from functools import cache

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry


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

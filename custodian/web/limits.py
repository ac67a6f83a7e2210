"""Each application's rate limit, counted in Redis so that all web processes share it."""

import logging
import math
import time

import redis
from django.conf import settings

from custodian.runtime import broker

log = logging.getLogger(__name__)
_COUNT = """
    local count = redis.call('incr', KEYS[1])
    if count == 1 then redis.call('expire', KEYS[1], ARGV[1]) end
    return count > tonumber(ARGV[2]) and redis.call('pttl', KEYS[1]) or -1"""
_next_try = 0.0


def wait_for(client_id: str) -> int:
    """Counts a request, and gives the seconds to wait if it is one too many. Without Redis there is no limit."""
    global _next_try
    if not settings.CUSTODIAN_RATE_LIMIT or time.monotonic() < _next_try:
        return 0
    count, seconds = settings.CUSTODIAN_RATE_LIMIT
    try:
        left = broker.ask("EVAL", _COUNT, 1, f"{broker.prefix()}rate:{client_id}", seconds, count)
    except redis.RedisError:
        log.warning("Redis is unavailable, so rate limits are not applied")
        _next_try = time.monotonic() + 2
        return 0
    assert isinstance(left, int)
    return 0 if left < 0 else max(math.ceil(left / 1000), 1)

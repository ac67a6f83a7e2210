"""Limits on how often one login or one address may do a thing.

They are counted in the database, so that they hold across machines and while Redis is away.
"""

import ipaddress
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from django.core.cache import cache
from django.db import transaction
from django.http import HttpRequest

from espi import sql

# One subscriber holds a whole network of this size.
_IPV6_PREFIX = 64


@contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """A transaction. Attempts made at once would otherwise read the same count."""
    with transaction.atomic():
        sql.rows("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", key)
        yield


@dataclass(frozen=True)
class Limit:
    """At most `most` attempts in any `seconds`."""

    name: str
    most: int
    seconds: int

    def _key(self, who: str | int) -> str:
        return f"attempts:{self.name}:{who}"

    def _recent(self, who: str | int, now: float) -> list[float]:
        return [at for at in cache.get(self._key(who), []) if at > now - self.seconds]

    def wait_for(self, who: str | int) -> int:
        """The seconds until an attempt will be allowed. Nothing is counted."""
        now = time.time()
        recent = self._recent(who, now)
        return math.ceil(recent[0] + self.seconds - now) if len(recent) >= self.most else 0

    def allows(self, who: str | int) -> bool:
        """Counts the attempt if it is allowed. A refused one does not make the wait longer."""
        key = self._key(who)
        with one_at_a_time(key):
            now = time.time()
            recent = self._recent(who, now)
            if len(recent) >= self.most:
                return False
            cache.set(key, [*recent, now], self.seconds)
            return True


def address_of(request: HttpRequest) -> str:
    """Whom to count a visitor's attempts against."""
    given = request.META["REMOTE_ADDR"]
    try:
        address = ipaddress.IPv6Address(given)
    except ValueError:
        return given
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), _IPV6_PREFIX), strict=False))

"""One worker's turn at an endpoint, in which several lanes may each wait for an answer.

A turn begins with one lane, and each lane that is kept waiting adds more. No two lanes hold messages of one
authorization, and a message that is about all of them travels alone.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from typing import Any

from django.db import connection
from django.utils import timezone

from custodian.delivery import leases
from custodian.delivery.models import Endpoint

LANES = 8


class Turn:
    """`lane` sends until it has no more to do. `held_until` is the end of the lease, if the caller has taken one."""

    def __init__(
        self, endpoint: Endpoint, lane: Callable[["Turn"], None], *, seconds: float, held_until: datetime | None
    ) -> None:
        self.endpoint = endpoint
        self.lane = lane
        self.ends = time.monotonic() + seconds
        self.held_until = held_until
        self.rests_until: datetime | None = None
        self.threads = ThreadPoolExecutor(LANES, "lane")
        self.added: list[Future[None]] = []
        # The authorizations of the messages that each lane holds.
        self.in_hand: dict[Any, set[int | None]] = {}
        self.lanes = 1
        self.lock = threading.Lock()

    def run(self, first_lane: Callable[["Turn"], None]) -> datetime:
        """Says when the next turn may begin."""
        with self.threads:
            self._guarded(first_lane)
            while self.added:
                self.added.pop().result()
        return self.rests_until or timezone.now()

    def _guarded(self, lane: Callable[["Turn"], None]) -> None:
        try:
            lane(self)
        except BaseException:
            self.rest(until=timezone.now())
            raise
        finally:
            if not connection.in_atomic_block:
                connection.close()

    @property
    def is_over(self) -> bool:
        return bool(self.rests_until) or time.monotonic() >= self.ends

    @property
    def may_widen(self) -> bool:
        endpoint = self.endpoint
        is_cautious = endpoint.one_at_a_time_until and endpoint.one_at_a_time_until > timezone.now()
        return not (endpoint.ordered or endpoint.failing_since or is_cautious)

    def claim(self, holder: Any, count: int, *, only_if_last: bool = False) -> list[leases.Claim]:
        """Lets go of what that lane held, and gives its next messages. A lane that gets none must end."""
        if self.lanes > 1:
            # Else lanes that wait for the lock could have all the connections, and the one that holds it none.
            connection.close()
        with self.lock:
            self.in_hand.pop(holder, None)
            busy = set().union(*self.in_hand.values())
            is_spare = self.lanes > 1 and (only_if_last or not self.may_widen)
            claims = [] if is_spare or self.is_over or None in busy else self._claim(count, busy)
            if claims:
                self.in_hand[holder] = {each.authorization_id for each in claims}
            else:
                self.lanes -= 1
            return claims

    def _claim(self, count: int, busy: set[Any]) -> list[leases.Claim]:
        now = timezone.now()
        address = self.endpoint.address
        claims = leases.claim(self.endpoint.pk, count, at=now, address=address, busy=busy, held_until=self.held_until)
        if claims and self.held_until:
            self.held_until = now + leases.LEASE
        return claims

    def widen(self, *, by: int) -> None:
        if self.lanes >= LANES or not self.may_widen:
            return
        connection.close()
        with self.lock:
            for _ in range(0 if self.is_over else min(by, LANES - self.lanes)):
                self.lanes += 1
                self.added.append(self.threads.submit(self._guarded, self.lane))

    def rest(self, *, until: datetime) -> None:
        """Ends the turn, once each lane has its answer."""
        self.rests_until = max(until, self.rests_until or until)

"""ESPI's consumer: it turns what the lower layers have committed into notifications and pushes."""

from collections.abc import Sequence
from datetime import datetime

from custodian.api.messages import changes as of_store
from custodian.api.messages.events import of_consent, of_registration
from custodian.delivery import outbox
from custodian.delivery.consumers import Changes, Consumer
from espi import sql
from oauth.doors import ESPI
from oauth.models import ApplicationEvent, AuthorizationEvent


class Dispatch(Consumer):
    def store_changed(self, changes: Changes, now: datetime) -> None:
        if changes.is_first:
            outbox.owe(of_store.of_deletions(changes, now), at=now)
        outbox.owe(of_store.of_changes(changes, now), at=now)

    def store_restored(self, at: datetime, now: datetime) -> None:
        for some in sql.batched(of_store.of_restore(at, now), 10_000):
            outbox.owe(some, at=now)

    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        outbox.owe([owed for event in events for owed in of_registration(event, now)], at=now)

    def consents_changed(self, events: Sequence[AuthorizationEvent], now: datetime) -> None:
        ours = [event for event in events if event.authorization.door == ESPI]
        outbox.owe([owed for event in ours for owed in of_consent(event, now)], at=now)

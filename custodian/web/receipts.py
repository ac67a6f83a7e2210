"""The mail that every door's consents and registrations give rise to."""

from collections.abc import Sequence
from datetime import datetime

from custodian.delivery import outbox
from custodian.delivery.consumers import Changes, Consumer
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Owed, Topic
from espi import sql
from espi.models import Change
from oauth import consent, registry
from oauth.models import ApplicationEvent, AuthorizationEvent

MAIL = Endpoint.Kind.MAIL
_MOVED = f"""
    SELECT z.id, c.resource FROM espi_change c
    JOIN oauth_authorization_agreements za ON za.customeragreement_id = c.agreement_id
    JOIN oauth_authorization z ON z.id = za.authorization_id
    WHERE c.revision_id = %s AND c.id > %s AND c.id <= %s AND z.opened_at < %s
      AND c.resource IN ('{Change.MOVE}', '{Change.JOIN}')"""


class Receipts(Consumer):
    def store_changed(self, changes: Changes, now: datetime) -> None:
        """A move, or a join of two usage points, becomes a step in the history of each consent to that tenancy."""
        found = sql.rows(_MOVED, changes.revision_id, changes.after_id, changes.last_id, changes.at)
        if joined := {pk for pk, resource in found if resource == Change.JOIN}:
            consent.note_moves(joined, at=now, kind=consent.Event.JOINED)
        if moved := {pk for pk, _ in found} - joined:
            consent.note_moves(moved, at=now)

    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        reviews = [
            Owed(None, MAIL, Topic.REVIEW, details={"event": event.pk})
            for event in events
            if event.kind in registry.DECISIONS.values()
            and event.application.emails
            and not event.application.withdrawn
        ]
        outbox.owe(reviews, at=now)

    def consents_changed(self, events: Sequence[AuthorizationEvent], now: datetime) -> None:
        receipts = [
            Owed(None, MAIL, Topic.RECEIPT, event.authorization_id, details={"event": event.pk})
            for event in events
            if not event.authorization.customer.sandbox
        ]
        outbox.owe(receipts, at=now)

"""Ends what a revoked client was listening to, however it came to be revoked."""

from collections.abc import Sequence
from datetime import datetime

from custodian.delivery.consumers import Consumer
from custodian.openadr import webhooks
from custodian.openadr.models import DOOR
from custodian.openadr.mqtt import accounts
from custodian.openadr.notification_models import Listener
from oauth.models import ApplicationEvent


class Standing(Consumer):
    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        for event in events:
            if event.kind == ApplicationEvent.Kind.REVOKED and event.application.door == DOOR:
                webhooks.end_all(event.application.client_id, at=now)
                Listener.objects.filter(application=event.application.client_id).delete()

    def time_passed(self, now: datetime) -> None:
        accounts.review(at=now)

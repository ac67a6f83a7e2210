"""Ends what a revoked client was listening to, however it came to be revoked, and a revoked third party's VENs."""

from collections.abc import Sequence
from datetime import datetime

from custodian.delivery.consumers import Consumer
from custodian.openadr import clients, webhooks
from custodian.openadr.models import DOOR, Client
from custodian.openadr.mqtt import accounts
from custodian.openadr.notification_models import Listener
from oauth.models import Application, ApplicationEvent


class Standing(Consumer):
    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        for event in events:
            if event.kind != ApplicationEvent.Kind.REVOKED:
                continue
            if event.application.door == DOOR:
                webhooks.end_all(event.application.client_id, at=now)
                Listener.objects.filter(application=event.application.client_id).delete()
            tied = Client.objects.filter(third_party=event.application)
            for client in tied.exclude(application__status=Application.Status.REVOKED):
                clients.revoke(client, actor=event.actor, at=now, reason="Its third party was revoked.")

    def time_passed(self, now: datetime) -> None:
        accounts.review(at=now)

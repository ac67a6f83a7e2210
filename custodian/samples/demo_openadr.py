"""The demo's OpenADR programs and clients."""

from datetime import datetime

from django.conf import settings

from custodian.openadr import clients, operations, publishing
from custodian.openadr.kinds import ObjectType, Operation
from custodian.openadr.models import Client, Role, Subscription
from custodian.openadr.privacy import Viewer
from custodian.openadr.versions import CURRENT
from custodian.samples import programs
from oauth import secrets
from oauth.models import Application

_TARGET = "peak-savers"
PRICES = programs.Sample("Hourly prices", "Sample day-ahead tariff", has_prices=True, is_public=True)
EVENTS = programs.Sample("Peak savers", "Sample evening load shed", has_events=True, targets=(_TARGET,))
_SUBSCRIBER = "Sample receiver"
_NAMES = {Role.BL: "Sample pricing desk", Role.VEN: "Sample thermostat"}


def _client(role: Role, at: datetime) -> Client:
    """A new one, if a visitor has revoked the last."""
    ours = Client.objects.filter(application__name=_NAMES[role], application__role=role)
    if found := ours.filter(application__status=Application.Status.PRODUCTION).first():
        return found
    client, _secret = clients.make(_NAMES[role], role=role, actor="manager", at=at, trust_callbacks=True)
    if role == Role.VEN:
        publishing.grant(client, [_TARGET], at=at)
    return client


def _subscribe(ven: Client, callback_url: str, at: datetime) -> None:
    """So that an event's page has someone who was told. The receiver has a new port at each start."""
    by = Viewer.of(ven.pk, ven.role)
    callback = {
        "objects": [ObjectType.EVENT.value],
        "operations": [each.value for each in Operation],
        "callbackUrl": callback_url,
    }
    body = {"clientName": _SUBSCRIBER, "objectOperations": [callback]}
    if found := Subscription.objects.filter(owner=ven.pk, name=_SUBSCRIBER).first():
        operations.update(ObjectType.SUBSCRIPTION, found.pk, body, by=by, at=at)
    else:
        operations.create(ObjectType.SUBSCRIPTION, body, by=by, at=at)


def prepare(callback_url: str, *, at: datetime) -> dict[str, str]:
    """Makes what is missing, and gives what the visitor needs to know."""
    facts = {}
    for role in _NAMES:
        client = _client(role, at)
        facts[f"{role}_client_id"] = client.pk
        facts[f"{role}_client_secret"] = secrets.decrypt(client.application.encrypted_client_secret)
        if role == Role.VEN:
            _subscribe(client, callback_url, at)
    prices = programs.ensure(PRICES, settings.CUSTODIAN_TIME_ZONE, at=at)
    programs.ensure(EVENTS, settings.CUSTODIAN_TIME_ZONE, at=at)
    return facts | {
        "vtn_url": CURRENT.url.removesuffix("/"),
        "prices_url": f"{CURRENT.url}events?programID={prices.pk}&active=true&limit=1",
    }

"""The demo's OpenADR programs and clients."""

from datetime import datetime, timedelta

from django.conf import settings
from django.utils import timezone

from custodian.demand_response import enrolments
from custodian.demand_response.measurement import measuring
from custodian.demand_response.programs import is_open
from custodian.openadr import clients, operations, privacy, publishing
from custodian.openadr.kinds import ObjectType, Operation
from custodian.openadr.models import Client, Event, Program, Role, Subscription
from custodian.openadr.privacy import Viewer
from custodian.openadr.versions import CURRENT
from custodian.samples import meters, programs
from espi.models import RetailCustomer
from oauth import secrets
from oauth.models import Application

_TARGET = "peak-savers"
PRICES = programs.Sample("Hourly prices", "Sample day-ahead tariff", has_prices=True, is_public=True)
EVENTS = programs.Sample("Peak savers", "Sample evening load shed", has_events=True, targets=(_TARGET,), is_open=True)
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


def _add_past_event(program: Program, customer: RetailCustomer, ven: Client, at: datetime) -> None:
    """Once: the customer has long been enrolled, and last Wednesday the thermostat claimed a little too much."""
    if not is_open(program) or program.enrolments.exists():
        return
    yesterday = timezone.localdate(at) - timedelta(1)
    day = yesterday - timedelta((yesterday.weekday() - meters.SHEDDING_WEEKDAY) % 7)
    body = programs.peak_of(program, day, settings.CUSTODIAN_TIME_ZONE)
    with operations.writing(alone=True):
        theirs = list(enrolments.meters_of(customer, at=at))
        enrolments.start(program, theirs, client=ven, at=at, first_day=day - timedelta(30), actor="manager")
        event = operations.create(ObjectType.EVENT, body, by=privacy.UTILITY, at=at)
        claimed = [{"type": "DELTA_USAGE", "values": [-0.8]}]
        intervals = [{"id": each["id"], "payloads": claimed} for each in event["intervals"]]
        resources = [{"resourceName": "thermostat", "intervals": intervals}]
        report = {"eventID": event["id"], "clientName": _NAMES[Role.VEN], "resources": resources}
        operations.create(ObjectType.REPORT, report, by=Viewer.of(ven.pk, ven.role), at=at)
    measuring.measure(Event.objects.get(pk=event["id"]), at=at)


def prepare(callback_url: str, enrolled: RetailCustomer, *, at: datetime) -> dict[str, str]:
    """Makes what is missing, and gives what the visitor needs to know."""
    facts = {}
    for role in _NAMES:
        client = _client(role, at)
        facts[f"{role}_client_id"] = client.pk
        facts[f"{role}_client_secret"] = secrets.decrypt(client.application.encrypted_client_secret)
        if role == Role.VEN:
            _subscribe(client, callback_url, at)
    prices = programs.ensure(PRICES, settings.CUSTODIAN_TIME_ZONE, at=at)
    events = programs.ensure(EVENTS, settings.CUSTODIAN_TIME_ZONE, at=at)
    _add_past_event(events, enrolled, _client(Role.VEN, at), at)
    return facts | {
        "vtn_url": CURRENT.url.removesuffix("/"),
        "prices_url": f"{CURRENT.url}events?programID={prices.pk}&active=true&limit=1",
    }

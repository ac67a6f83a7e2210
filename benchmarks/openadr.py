"""A VEN's poll for one day's prices, among 10,000 VENs and 100,000 events. Alone: `python -m benchmarks.openadr`."""

from benchmarks import rig

if __name__ == "__main__":
    # Django must be set up before the models below are imported.
    rig.set_up()

import json
import random
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.utils import timezone

from benchmarks import load, serving
from custodian.openadr import columns, documents, kinds, operations, privacy
from custodian.openadr.models import DOOR, Client, Event, Role, Ven
from custodian.openadr.versions import CURRENT
from espi import sql
from espi.models.base import new_public_id
from oauth import secrets, tokens
from oauth.models import AccessToken, Application

VENS = 10_000
PROGRAMS = 100
DAYS = 1_000
# The events of every tenth program are targeted.
_TARGETED_EVERY = 10
_POLLERS = 320
_EVENT_COLUMNS = {
    **dict.fromkeys(("id", "program_id", "name", "owner", "text"), "text"),
    **dict.fromkeys(("targets", "mentioned"), "text[]"),
    **dict.fromkeys(("sandbox", "public", "cancelled"), "bool"),
    **dict.fromkeys(("created_at", "modified_at", "starts_at", "ends_at"), "timestamptz"),
}


class Member(NamedTuple):
    """A VEN, the program that it follows, and the one target that it was granted."""

    application_id: int
    client_id: str
    ven_id: str
    program_id: str
    target: str
    # Whether its program's events have that target.
    is_targeted: bool

    def new_token(self) -> str:
        application = Application.objects.get(pk=self.application_id)
        return tokens.issue(AccessToken.Kind.CLIENT, application=application, door=DOOR)


def day_of_prices(program_id: str, start: datetime, targets: list[str]) -> dict[str, Any]:
    chance = random.Random(program_id)
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "PRICE", "units": "KWH", "currency": "USD"}
    payloads = [{"type": "PRICE", "values": [round(chance.uniform(0.05, 0.6), 4)]} for _ in range(24)]
    return {
        "programID": program_id,
        "eventName": f"prices-{start.date()}",
        "targets": targets,
        "payloadDescriptors": [descriptor],
        "intervalPeriod": {"start": documents.timestamp(start), "duration": "PT1H"},
        "intervals": [{"id": hour, "payloads": [payload]} for hour, payload in enumerate(payloads)],
    }


def _day_before(today: Event, document: dict[str, Any], days: int) -> list[Any]:
    """A row of `_EVENT_COLUMNS`: the same prices, that many days earlier."""
    start = today.starts_at - timedelta(days=days)
    own = {"id": new_public_id(), "eventName": f"prices-{start.date()}"}
    period = {"start": documents.timestamp(start), "duration": "PT1H"}
    row = vars(today) | {
        "id": own["id"],
        "name": own["eventName"],
        "text": documents.dumps(document | own | {"intervalPeriod": period}),
        "starts_at": start,
        "ends_at": start + timedelta(days=1),
    }
    return [row[name] for name in _EVENT_COLUMNS]


def _events(program_ids: list[str], now: datetime) -> None:
    """Today's go through the write path. The earlier ones are copied in day by day, as they would have come."""
    todays = []
    for number, program_id in enumerate(program_ids):
        targets = [] if number % _TARGETED_EVERY else [f"group-{number}"]
        made = operations.create("EVENT", day_of_prices(program_id, now, targets), by=privacy.UTILITY, at=now)
        todays.append((Event.objects.get(pk=made["id"]), made))
    earlier = (_day_before(today, document, days) for days in range(DAYS - 1, 0, -1) for today, document in todays)
    sql.copy(Event._meta.db_table, _EVENT_COLUMNS, earlier)


def _application(number: int, now: datetime) -> Application:
    secret = secrets.new_token()
    return Application(
        name=f"VEN {number}",
        client_id=new_public_id(),
        client_secret=secret,
        client_type=Application.CLIENT_CONFIDENTIAL,
        authorization_grant_type=Application.GRANT_CLIENT_CREDENTIALS,
        encrypted_client_secret=secrets.encrypt(secret),
        encrypted_signing_secret=secrets.encrypt(secrets.new_signing_secret()),
        door=DOOR,
        role=Role.VEN,
        status=Application.Status.PRODUCTION,
        approved_at=now,
    )


def _members(program_ids: list[str], now: datetime) -> list[Member]:
    applications = Application.objects.bulk_create((_application(number, now) for number in range(VENS)), 1000)
    Client.objects.bulk_create((Client(application=each, trust_callbacks=True) for each in applications), 1000)
    vens = []
    members = []
    for number, application in enumerate(applications):
        group = number % PROGRAMS
        target = f"group-{group}"
        ven = Ven(owner=application.client_id, created_at=now, modified_at=now)
        columns.fill(kinds.VEN, ven, {"venName": f"ven-{number}", "targets": [target]}, by=privacy.UTILITY)
        vens.append(ven)
        is_targeted = not group % _TARGETED_EVERY
        members.append(Member(application.pk, application.client_id, ven.id, program_ids[group], target, is_targeted))
    Ven.objects.bulk_create(vens, 1000)
    return members


def build_store() -> list[Member]:
    """Each program has an event of 24 prices for each day. The last begins now."""
    now = timezone.now()
    program_ids = [
        operations.create("PROGRAM", {"programName": f"Tariff {number}"}, by=privacy.UTILITY, at=now)["id"]
        for number in range(PROGRAMS)
    ]
    _events(program_ids, now)
    members = _members(program_ids, now)
    sql.rows("ANALYZE")
    return members


def _polls(members: list[Member], query: str) -> list[tuple[str, dict[str, str]]]:
    """Each is tried once, and must give that VEN's one event of today."""
    polls = []
    for member in random.Random(0).sample(members, _POLLERS):
        path = f"/{CURRENT.prefix}events?{query.format(member=member)}"
        headers = serving.bearer(member.new_token())
        [event] = json.loads(rig.get(path, headers).body)
        if event["programID"] != member.program_id or len(event["intervals"]) != 24:
            raise RuntimeError("a poll did not give a day's prices")
        polls.append((path, headers))
    return polls


def polls(members: list[Member]) -> None:
    """Against a server that is running."""
    current = "programID={member.program_id}&active=true"
    open_to_all = [member for member in members if not member.is_targeted]
    plain = _polls(open_to_all, current)
    asked = {
        "poll": plain,
        "targeted": _polls([member for member in members if member.is_targeted], current + "&targets={member.target}"),
        "first": _polls(open_to_all, "programID={member.program_id}&limit=1"),
    }
    loads = {"bare": ([load.request("/bare", {})], 200)}
    loads |= {name: ([load.request(*poll) for poll in theirs], 200) for name, theirs in asked.items()}
    unchanged = [load.request(path, sent | {"If-None-Match": serving.tag_of(path, sent)}) for path, sent in plain]
    taken = load.in_turns(3, **loads, unchanged=(unchanged, 304))
    for name, work, least in (
        ("poll", "A VEN's poll for one day's prices, among 10,000 VENs and 100,000 events", 0.5),
        ("targeted", "The same, through a granted target", 0),
        ("first", "The same, as the first of all the program's events", 0),
        ("unchanged", "The same, unchanged", 0),
    ):
        figure = f"{taken[name].rate:,.0f}/s, p95 {rig.ms(taken[name].p95)}"
        yardstick = f"a bare view, {taken['bare'].rate:,.0f}/s"
        rig.report(work, figure, yardstick, taken[name].rate / taken["bare"].rate, least=least)


def run() -> list[Member]:
    members = build_store()
    with rig.serving("--only", "web"):
        polls(members)
    return members


if __name__ == "__main__":
    run()

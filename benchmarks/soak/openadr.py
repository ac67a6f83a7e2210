"""Business logic that makes, changes and deletes events, and VENs who poll them and listen in both ways."""

import json
import random
import threading
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from django.utils import timezone
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks import openadr, rig
from benchmarks.soak import wire
from benchmarks.soak.run import PAUSE, Run, surely
from custodian.delivery import mqtt
from custodian.openadr import clients, operations, privacy
from custodian.openadr.models import DOOR, Client, Role
from custodian.openadr.mqtt import topics
from custodian.openadr.versions import CURRENT
from oauth import tokens
from oauth.models import AccessToken

VENS = 12
TARGETS = ("north", "south")
WAYS = ("webhook", "MQTT")
_MOST_EVENTS = 8
_EVENTS = f"/{CURRENT.prefix}events"


class Word(NamedTuple):
    """What one notification says."""

    event_id: str
    operation: str
    modified: str

    @classmethod
    def of(cls, operation: str, event: dict[str, Any]) -> "Word":
        return cls(event["id"], operation, event["modificationDateTime"])


@dataclass
class Ven:
    client: Client
    target: str
    token: str
    # Of the changes since it subscribed, those that it may see, and those that began only after its revocation.
    owed: list[Word] = field(default_factory=list)
    forbidden: set[Word] = field(default_factory=set)
    # By each way, as they first came. A message may come twice.
    heard: dict[str, dict[Word, None]] = field(default_factory=lambda: {way: {} for way in WAYS})
    is_ending: bool = False
    is_revoked: bool = False
    connection: Any = None


class OpenAdr:
    def __init__(self, run: Run, door: wire.Door) -> None:
        self.run = run
        self.door = door
        self.chance = random.Random(2)
        self.vens: dict[str, Ven] = {}
        self.live: dict[str, dict[str, Any]] = {}
        # When each change was begun.
        self.changes: dict[Word, float] = {}
        # Changes and enrolments take turns, so that it is known who is owed which.
        self.turn = threading.Lock()
        self.address = wire.listen(lambda post: self.hear(self.vens[post.path.removeprefix("/")], "webhook", post.body))
        now = timezone.now()
        self.program_id = operations.create("PROGRAM", {"programName": "Soak"}, by=privacy.UTILITY, at=now)["id"]
        self.logic, self.secret = clients.make("Soak", role=Role.BL, actor="soak", at=now)
        # Those that the token endpoint gave, and when each expires.
        self.tokens: dict[str, float] = {}
        self.token = tokens.issue(AccessToken.Kind.CLIENT, application=self.logic.application, door=DOOR)

    def fault(self, what: str, whom: str) -> None:
        self.run.fault(f"OpenADR: {what}", whom)

    def hear(self, ven: Ven, way: str, body: bytes) -> None:
        told = json.loads(body)
        ven.heard[way].setdefault(Word.of(told["operation"], told["object"]))
        self.run.counts[f"OpenADR notifications by {way}"] += 1
        self.check_targets(ven, told["object"], way)

    def check_targets(self, ven: Ven, event: dict[str, Any], way: str) -> None:
        if set(event.get("targets", [])) - {ven.target}:
            self.fault(f"another's target was shown by {way}", ven.client.pk)

    def register(self, target: str) -> tuple[Client, str, str]:
        """A client with its ven and its subscription; and its token and its topic."""
        now = timezone.now()
        with operations.writing(alone=False):
            client, _ = clients.make("Soak", role=Role.VEN, actor="soak", at=now, trust_callbacks=True)
            viewer = privacy.Viewer(client.pk, Role.VEN)
            grant = {"objectType": "BL_VEN_REQUEST", "clientID": client.pk, "venName": client.pk, "targets": [target]}
            ven_id = operations.create("VEN", grant, by=privacy.UTILITY, at=now)["id"]
            url = self.address + client.pk
            callback = {"objects": ["EVENT"], "operations": ["CREATE", "UPDATE", "DELETE"], "callbackUrl": url}
            operations.create("SUBSCRIPTION", {"clientName": "Soak", "objectOperations": [callback]}, by=viewer, at=now)
            names = topics.ask_for("EVENT", viewer=viewer, version=CURRENT.number, ven_id=ven_id)
            token = tokens.issue(AccessToken.Kind.CLIENT, application=client.application, door=DOOR)
            # Should the commit be made and its answer lost, messages for this client will still come.
            self.vens[client.pk] = Ven(client, target, token, is_revoked=True)
        return client, token, names["ALL"]

    def enrol(self, target: str) -> None:
        """Its session is one that the broker keeps, and it connects again whenever it is cut off."""
        client, token, topic = surely(lambda: self.register(target))
        ven = self.vens[client.pk] = Ven(client, target, token)
        subscribed = threading.Event()
        ven.connection = paho.Client(CallbackAPIVersion.VERSION2, client.pk, clean_session=False)
        ven.connection.username_pw_set(client.pk, token)
        ven.connection.reconnect_delay_set(1, 2)
        ven.connection.on_connect = lambda *said: subscribed.is_set() or ven.connection.subscribe(topic, 1)
        ven.connection.on_subscribe = lambda *said: subscribed.set()
        ven.connection.on_message = lambda connection, data, message: self.hear(ven, "MQTT", message.payload)
        ven.connection.connect_async(mqtt.configured().host, mqtt.configured().port)
        ven.connection.loop_start()
        rig.wait_for(subscribed.is_set)

    def begin(self) -> None:
        for number in range(VENS):
            self.enrol(TARGETS[number % len(TARGETS)])

    def issue_token(self) -> None:
        asked_at = time.time()
        request = wire.form(self.logic.pk, self.secret, f"/{CURRENT.prefix}auth/token", grant_type="client_credentials")
        said = self.door.insist(request).json()
        self.tokens[said["access_token"]] = asked_at + said["expires_in"]
        self.run.counts["tokens issued"] += 1

    def stored(self) -> dict[str, dict[str, Any]]:
        return {event["id"]: event for event in self.door.insist(wire.bearing(self.token, "GET", _EVENTS)).json()}

    def check_store(self, stored: dict[str, dict[str, Any]]) -> None:
        """Before each write, which could hide the loss of an earlier one."""
        for event_id in stored.keys() | self.live.keys():
            if stored.get(event_id) != self.live.get(event_id):
                self.fault("an event is not as it was last written", event_id)
        self.live = stored

    def write(self, operation: str, event_id: str, body: dict[str, Any]) -> dict[str, Any] | None:
        """Once, although an answer may be lost: each body has a name of its own. None if it was refused."""
        before = self.live.get(event_id)
        request = {
            "CREATE": wire.bearing(self.token, "POST", _EVENTS, body),
            "UPDATE": wire.bearing(self.token, "PUT", f"{_EVENTS}/{event_id}", body),
            "DELETE": wire.bearing(self.token, "DELETE", f"{_EVENTS}/{event_id}"),
        }[operation]
        while (answer := self.door.ask(request)).is_outage:
            time.sleep(PAUSE)
            stored = self.stored()
            if operation == "DELETE" and event_id not in stored:
                return before
            if done := [event for event in stored.values() if event["eventName"] == body["eventName"]]:
                return done[0]
        if answer.status >= 300:
            self.fault(f"a write got {answer.status}", event_id)
            return None
        return answer.json()

    def change_one(self) -> None:
        with self.turn:
            self.check_store(self.stored())
            operation = "CREATE" if len(self.live) < _MOST_EVENTS else self.chance.choice(["UPDATE"] * 3 + ["DELETE"])
            event_id = "" if operation == "CREATE" else self.chance.choice(sorted(self.live))
            some = self.chance.sample(TARGETS, self.chance.randrange(len(TARGETS) + 1))
            targets = self.live[event_id]["targets"] if event_id else some
            body = openadr.day_of_prices(self.program_id, timezone.now(), targets)
            body["eventName"] = f"change {len(self.changes)}"
            began_at = time.time()
            if not (event := self.write(operation, event_id, body)):
                return
            self.live[event["id"]] = event
            if operation == "DELETE":
                del self.live[event_id]
            word = Word.of(operation, event)
            self.changes[word] = began_at
            self.run.counts["OpenADR writes"] += 1
            for ven in self.vens.values():
                if ven.is_revoked:
                    ven.forbidden.add(word)
                elif not targets or ven.target in targets:
                    ven.owed.append(word)

    def poll_all(self) -> None:
        for ven in list(self.vens.values()):
            # One with no connection was never known to have been made, or revoked.
            if ven.connection:
                self.poll(ven)

    def poll(self, ven: Ven) -> None:
        was_revoked = ven.is_revoked
        answer = self.door.ask(wire.bearing(ven.token, "GET", f"{_EVENTS}?targets={ven.target}"))
        self.run.counts["OpenADR polls"] += 1
        if answer.status == 200:
            if was_revoked:
                self.fault("a poll was served after its revocation", ven.client.pk)
            for event in answer.json():
                self.check_targets(ven, event, "a poll")
        elif not (answer.is_outage or (answer.status == 401 and ven.is_ending)):
            self.fault(f"a token that was issued got {answer.status}", ven.client.pk)

    def revoke_one(self) -> None:
        with self.turn:
            ven = self.chance.choice([each for each in self.vens.values() if not each.is_revoked])

            def revoke() -> None:
                if (client := Client.objects.filter(pk=ven.client.pk).first()) and not client.is_revoked:
                    clients.revoke(client, actor="soak", at=timezone.now())

            ven.is_ending = True
            surely(revoke)
            ven.is_revoked = True
            self.run.counts["revocations"] += 1
            self.enrol(ven.target)
        # Long enough to hear what it should not, and then no more knocking.
        leaving = threading.Timer(30, ven.connection.disconnect)
        leaving.daemon = True
        leaving.start()

    def has_delivered_since(self, moment: float, way: str) -> bool:
        later = {word for word, began_at in list(self.changes.items()) if began_at > moment}
        return all(later.intersection(list(ven.heard[way])) for ven in list(self.vens.values()) if not ven.is_revoked)

    def is_settled(self) -> bool:
        listening = [ven for ven in self.vens.values() if not ven.is_revoked]
        return all(len(heard) >= len(ven.owed) for ven in listening for heard in ven.heard.values())

    def judge(self) -> None:
        self.check_store(self.stored())
        self.poll_all()
        for number, (token, expires_at) in enumerate(self.tokens.items()):
            status = self.door.insist(wire.bearing(token, "GET", f"{_EVENTS}?limit=1")).status
            if status != 200 and time.time() < expires_at:
                self.fault(f"a token that was issued got {status}", f"business logic's token {number}")
        for name, ven in self.vens.items():
            for way, heard in ven.heard.items() if ven.connection else ():
                expected = ven.owed[: len(heard)] if ven.is_revoked else ven.owed
                if ven.forbidden & heard.keys():
                    self.fault(f"a change was told by {way} after the VEN's revocation", name)
                elif set(heard) != set(expected):
                    self.fault(f"the changes told by {way} are not those that were owed", name)
                elif list(heard) != expected:
                    self.fault(f"changes were told out of order by {way}", name)

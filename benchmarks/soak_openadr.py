"""The soak run's OpenADR part: events that are made, changed and deleted, and VENs who listen in both ways."""

import contextlib
import json
import random
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from django.utils import timezone
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks import openadr, rig
from custodian.delivery import mqtt
from custodian.openadr import clients, operations, privacy
from custodian.openadr.models import DOOR, Client, Event, Role
from custodian.openadr.mqtt import topics
from custodian.openadr.versions import CURRENT
from oauth import tokens
from oauth.models import AccessToken

VENS = 12
TARGETS = ("north", "south")
WAYS = ("webhook", "MQTT")
_MOST_EVENTS = 8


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
    # Of the changes since it subscribed, those that it may see, and those that began only after its revocation.
    owed: list[Word] = field(default_factory=list)
    forbidden: set[Word] = field(default_factory=set)
    # By each way, as they first came. A message may come twice.
    heard: dict[str, dict[Word, None]] = field(default_factory=lambda: {way: {} for way in WAYS})
    is_revoked: bool = False
    connection: Any = None


class Events:
    """`surely` tries something again through an outage of the database."""

    def __init__(self, surely: Callable[[Callable[[], Any]], Any], counts: Counter[str], faults: list[str]) -> None:
        self.surely = surely
        self.counts = counts
        self.faults = faults
        self.chance = random.Random(2)
        self.vens: dict[str, Ven] = {}
        self.live: dict[str, dict[str, Any]] = {}
        # Changes and enrolments take turns, so that it is known who is owed which.
        self.turn = threading.Lock()
        self.port = self.listen()
        body = {"programName": "Soak"}
        self.program_id = operations.create("PROGRAM", body, by=privacy.UTILITY, at=timezone.now())["id"]

    def listen(self) -> int:
        events = self

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                length = int(self.headers["Content-Length"])
                body = self.rfile.read(length)
                if len(body) == length:
                    events.hear(events.vens[self.path[1:]], "webhook", body)
                    with contextlib.suppress(OSError):
                        self.send_response(200)
                        self.end_headers()

            def log_message(self, format: str, *args: Any) -> None:
                """Counted instead."""

        server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
        server.socket.listen(128)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.server_port

    def hear(self, ven: Ven, way: str, body: bytes) -> None:
        told = json.loads(body)
        ven.heard[way].setdefault(Word.of(told["operation"], told["object"]))
        self.counts[f"notifications by {way}"] += 1
        if set(told["object"].get("targets", [])) - {ven.target}:
            self.faults.append(f"{ven.client.pk} was shown another's target by {way}")

    def register(self, target: str) -> tuple[Client, str, str]:
        """A client with its ven and its subscription; and its token and its topic."""
        now = timezone.now()
        with operations.writing(alone=False):
            client, _ = clients.make("Soak", role=Role.VEN, actor="soak", at=now, trust_callbacks=True)
            viewer = privacy.Viewer(client.pk, Role.VEN)
            grant = {"objectType": "BL_VEN_REQUEST", "clientID": client.pk, "venName": client.pk, "targets": [target]}
            ven_id = operations.create("VEN", grant, by=privacy.UTILITY, at=now)["id"]
            url = f"http://127.0.0.1:{self.port}/{client.pk}"
            callback = {"objects": ["EVENT"], "operations": ["CREATE", "UPDATE", "DELETE"], "callbackUrl": url}
            operations.create("SUBSCRIPTION", {"clientName": "Soak", "objectOperations": [callback]}, by=viewer, at=now)
            names = topics.ask_for("EVENT", viewer=viewer, version=CURRENT.number, ven_id=ven_id)
            token = tokens.issue(AccessToken.Kind.CLIENT, application=client.application, door=DOOR)
            # Should the commit be made and its answer lost, messages for this client will still come.
            self.vens[client.pk] = Ven(client, target, is_revoked=True)
        return client, token, names["ALL"]

    def enrol(self, target: str) -> None:
        """Its session is one that the broker keeps, and it connects again whenever it is cut off."""
        client, token, topic = self.surely(lambda: self.register(target))
        ven = self.vens[client.pk] = Ven(client, target)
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

    def write(self, operation: str, event_id: str, body: dict[str, Any]) -> dict[str, Any]:
        """Once, although a commit's answer may be lost: each body has a name of its own."""
        now = timezone.now()
        if operation == "DELETE":
            if Event.objects.filter(pk=event_id).exists():
                operations.delete("EVENT", event_id, by=privacy.UTILITY, at=now)
            return self.live[event_id]
        if done := Event.objects.filter(name=body["eventName"]).first():
            return done.document
        if operation == "CREATE":
            return operations.create("EVENT", body, by=privacy.UTILITY, at=now)
        return operations.update("EVENT", event_id, body, by=privacy.UTILITY, at=now)

    def change_one(self) -> None:
        with self.turn:
            operation = "CREATE" if len(self.live) < _MOST_EVENTS else self.chance.choice(["UPDATE"] * 3 + ["DELETE"])
            event_id = "" if operation == "CREATE" else self.chance.choice(sorted(self.live))
            some = self.chance.sample(TARGETS, self.chance.randrange(len(TARGETS) + 1))
            targets = self.live[event_id]["targets"] if event_id else some
            body = openadr.day_of_prices(self.program_id, timezone.now(), targets)
            body["eventName"] = f"change {self.counts['changes to events']}"
            event = self.surely(lambda: self.write(operation, event_id, body))
            self.live[event["id"]] = event
            if operation == "DELETE":
                del self.live[event_id]
            self.counts["changes to events"] += 1
            for ven in self.vens.values():
                if ven.is_revoked:
                    ven.forbidden.add(Word.of(operation, event))
                elif not targets or ven.target in targets:
                    ven.owed.append(Word.of(operation, event))

    def revoke_one(self) -> None:
        with self.turn:
            ven = self.chance.choice([each for each in self.vens.values() if not each.is_revoked])

            def revoke() -> None:
                if not (client := Client.objects.get(pk=ven.client.pk)).is_revoked:
                    clients.revoke(client, actor="soak", at=timezone.now())

            self.surely(revoke)
            ven.is_revoked = True
            self.counts["VENs revoked"] += 1
            self.enrol(ven.target)
        # Long enough to hear what it should not, and then no more knocking.
        leaving = threading.Timer(30, ven.connection.disconnect)
        leaving.daemon = True
        leaving.start()

    def settle(self) -> None:
        def is_complete(ven: Ven) -> bool:
            return ven.is_revoked or all(len(heard) >= len(ven.owed) for heard in ven.heard.values())

        with contextlib.suppress(TimeoutError):
            rig.wait_for(lambda: all(map(is_complete, self.vens.values())), 180)
        for name, ven in self.vens.items():
            # One with no connection was never known to have been made.
            for way, heard in ven.heard.items() if ven.connection else ():
                expected = ven.owed[: len(heard)] if ven.is_revoked else ven.owed
                if ven.forbidden & heard.keys():
                    self.faults.append(f"{name} was notified by {way} after its revocation")
                elif set(heard) != set(expected):
                    self.faults.append(f"{name} got {len(heard)} changes by {way}, not the {len(expected)} it was owed")
                elif list(heard) != expected:
                    self.faults.append(f"{name} got changes out of order by {way}")

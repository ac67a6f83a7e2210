"""A cloud that reads each meter's total, and subscribes to it."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

from benchmarks.soak import wire
from benchmarks.soak.consents import Consent, ThirdParty
from benchmarks.soak.imports import METERS, Imports
from benchmarks.soak.run import Run
from custodian.ocf import resources
from custodian.ocf.models import EventType
from custodian.ocf.protocol import ROOT

_SIGNING_SECRET = "soak" * 8


class Event(NamedTuple):
    number: int
    # None for word that the subscription is cancelled.
    energy: int | None


@dataclass
class Link(Consent):
    path: str = ""
    subscription_id: str = ""
    # By subscription, as they first came. A request whose answer was lost leaves a second subscription.
    events: dict[str, dict[Event, None]] = field(default_factory=dict)

    @property
    def heard(self) -> list[Event]:
        return list(self.events.get(self.subscription_id, ()))

    @property
    def last_energy(self) -> int | None:
        return self.heard[-1].energy if self.heard else None


class Ocf(ThirdParty[Link]):
    kind = Link
    scope = "r:*"
    meters = METERS[:12]

    def __init__(self, run: Run, door: wire.Door, imports: Imports) -> None:
        super().__init__(run, door, imports)
        self.address = wire.listen(self.receive)

    def introduce(self, held: Link) -> None:
        answer = self.door.insist(wire.bearing(held.token, "GET", f"/{ROOT}"))
        if answer.status == 200:
            held.answers += 1
            held.path = f"/{ROOT}/{answer.json()[0]['device']['di']}/{resources.CONSUMPTION}"
            wanted = {
                "eventsUrl": self.address + held.id,
                "eventTypes": [EventType.RESOURCE_CONTENTCHANGED],
                "signingSecret": _SIGNING_SECRET,
            }
            answer = self.door.insist(wire.bearing(held.token, "POST", f"{held.path}/subscriptions", wanted))
        if answer.status == 201:
            held.subscription_id = answer.json()["subscriptionId"]
            self.run.counts["OCF subscriptions"] += 1
        else:
            self.fault(f"a new consent got {answer.status}", held)

    def receive(self, post: wire.Post) -> None:
        held = self.attempted[post.path.removeprefix("/")]
        subscription_id = post.headers["Subscription-ID"]
        self.run.counts["OCF events"] += 1
        if post.headers["Event-Type"] == EventType.SUBSCRIPTION_CANCELLED:
            energy = None
            held.is_told_of_end |= subscription_id == held.subscription_id
        else:
            energy = json.loads(post.body)["energy"]
            self.note_push(held, post)
        held.events.setdefault(subscription_id, {}).setdefault(Event(int(post.headers["Sequence-Number"]), energy))

    def poll(self, held: Link) -> None:
        acknowledged = self.imports.acknowledged
        if held.path and (body := self.read(held, held.path)):
            held.answers += 1
            possible = [night.totals[held.meter] for night in self.imports.nights[acknowledged - 1 :]]
            if json.loads(body)["energy"] not in possible:
                self.fault("a read did not give the total of what was imported", held)

    def has_delivered_since(self, moment: float) -> bool:
        nights = self.imports.nights_since(moment)
        older = [held for held in self.live() if held.granted_at < moment]
        return all(held.last_energy in [night.totals[held.meter] for night in nights] for held in older)

    def is_up_to_date(self, held: Link) -> bool:
        return held.last_energy == self.imports.nights[-1].totals[held.meter]

    def judge(self) -> None:
        super().judge()
        for held in self.consents.values():
            numbers = [event.number for event in held.heard]
            of_data = [event.number for event in held.heard if event.energy is not None]
            # A cancellation may skip a number: that of an event which a crash cut off, and which it then replaced.
            if of_data != list(range(len(of_data))) or numbers != sorted(set(numbers)):
                self.fault("events' numbers have a gap, go back, or were used twice", held)

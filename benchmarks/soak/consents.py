"""What a third party does alike at ESPI's door and at OCF's: it holds consents, refreshes them, and loses them."""

import math
import random
import time
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from django.db import transaction
from django.db.models import Sum
from django.utils import timezone

from benchmarks import data
from benchmarks.soak import wire
from benchmarks.soak.imports import Imports
from benchmarks.soak.run import Run, surely
from oauth import consent, secrets
from oauth.models import Authorization, Disclosure

# A push that was checked just before a revocation committed may still be on the wire just after.
IN_FLIGHT = 1.0


@dataclass
class Consent:
    id: str
    meter: int
    # Empty while it is being replaced.
    token: str
    refresh_token: str
    granted_at: float = math.inf
    is_ending: bool = False
    revoked_at: float = math.inf
    is_told_of_end: bool = False
    # How many of each brought the customer's data.
    answers: int = 0
    pushes: int = 0


Held = TypeVar("Held", bound=Consent)


class ThirdParty(Generic[Held]):
    kind: type[Held]
    scope: str
    meters: range

    def __init__(self, run: Run, door: wire.Door, imports: Imports, **registration: str) -> None:
        self.run = run
        self.door = door
        self.imports = imports
        self.chance = random.Random(door.name)
        self.consents: dict[str, Held] = {}
        # Also those whose commit has had no answer. Deliveries may come for them all the same.
        self.attempted: dict[str, Held] = {}
        self.app, self.credentials = data.application(**registration)

    def poll(self, held: Held) -> None:
        raise NotImplementedError

    def live(self) -> list[Held]:
        return [held for held in list(self.consents.values()) if not held.is_ending]

    def fault(self, what: str, held: Held) -> None:
        self.run.fault(f"{self.door.name}: {what}", held.id)

    def begin(self) -> None:
        for meter in self.meters:
            self.grant(meter)

    def grant(self, meter: int) -> None:
        held = surely(lambda: self.authorize(meter))
        self.introduce(held)
        held.granted_at = time.time()
        self.consents[held.id] = held

    def authorize(self, meter: int) -> Held:
        with transaction.atomic():
            said = data.authorize(self.app, f"A{meter}", self.scope)
            granted = Authorization.objects.get(access_token__token_checksum=secrets.checksum(said["access_token"]))
            held = self.kind(granted.public_id, meter, said["access_token"], said["refresh_token"])
            self.attempted[held.id] = held
        return held

    def introduce(self, held: Held) -> None:
        """What the third party does first with a new consent."""

    def read(self, held: Held, path: str) -> bytes | None:
        """The body, if it was served. Any answer that the consent does not explain is a fault."""
        was_revoked = held.revoked_at < time.time()
        if not (token := held.token):
            return None
        # Once the run has stopped, each answer is needed.
        ask = self.door.insist if self.run.stopping.is_set() else self.door.ask
        answer = ask(wire.bearing(token, "GET", path))
        self.run.counts[f"{self.door.name} polls"] += 1
        if answer.status == 200:
            if was_revoked:
                self.fault("a poll was served after its revocation", held)
            return answer.body
        may_be_refused = held.is_ending or held.token != token
        if not (answer.is_outage or (answer.status == 401 and may_be_refused)):
            self.fault(f"a token that was issued got {answer.status}", held)
        return None

    def poll_all(self) -> None:
        for held in list(self.consents.values()):
            self.poll(held)

    def note_push(self, held: Held, post: wire.Post) -> None:
        held.pushes += 1
        if post.arrived_at > held.revoked_at + IN_FLIGHT:
            self.fault("data was sent after its revocation", held)

    def post_form(self, path: str, **fields: str) -> wire.Answer:
        return self.door.insist(wire.form(self.credentials.client_id, self.credentials.client_secret, path, **fields))

    def refresh_one(self) -> None:
        held = self.chance.choice(self.live())
        token = held.token
        held.token = ""
        answer = self.post_form("/oauth/token", grant_type="refresh_token", refresh_token=held.refresh_token)
        if answer.status == 200:
            token = answer.json()["access_token"]
            self.run.counts["tokens issued"] += 1
        elif not held.is_ending:
            self.fault(f"a refresh token that was issued got {answer.status}", held)
        held.token = token

    def revoke_one(self) -> None:
        """The customer does it, or the third party. The meter then gets a new consent."""
        held = self.chance.choice(self.live())
        held.is_ending = True
        if self.chance.random() < 0.5:
            theirs = Authorization.objects.filter(public_id=held.id)
            surely(lambda: consent.revoke_all(theirs.all(), by="customer", at=timezone.now()))
        elif (status := self.post_form("/oauth/revoke", token=held.refresh_token).status) != 200:
            self.fault(f"a revocation got {status}", held)
        held.revoked_at = time.time()
        self.run.counts["revocations"] += 1
        self.grant(held.meter)

    def is_up_to_date(self, held: Held) -> bool:
        """Whether what was delivered for it adds up to what was imported."""
        raise NotImplementedError

    def is_settled(self) -> bool:
        ended = [held for held in self.consents.values() if held.is_ending]
        return all(map(self.is_up_to_date, self.live())) and all(held.is_told_of_end for held in ended)

    def judge(self) -> None:
        self.poll_all()
        for held in self.consents.values():
            if held.is_ending and not held.is_told_of_end:
                self.fault("a revocation was never delivered", held)
            elif not held.is_ending and not self.is_up_to_date(held):
                self.fault("deliveries do not add up to what was imported", held)
        self.judge_the_log()

    def judge_the_log(self) -> None:
        """It may say more than was received, where a transfer broke off, and never less."""
        theirs = Disclosure.objects.filter(authorization__application=self.app)
        sums: Any = theirs.values_list("authorization__public_id", "pushed").annotate(times=Sum("count"))
        recorded = {(holder, pushed): times for holder, pushed, times in surely(lambda: list(sums.all()))}
        for held in self.consents.values():
            if recorded.get((held.id, False), 0) < held.answers:
                self.fault("an answer is missing from the customer's log", held)
            if recorded.get((held.id, True), 0) < held.pushes:
                self.fault("a delivery is missing from the customer's log", held)
            self.run.counts["disclosures received"] += held.answers + held.pushes
        self.run.counts["disclosures on record"] += sum(recorded.values())

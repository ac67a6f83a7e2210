"""A seeded walk through all that can change what a third party may see. Each step goes to the server and the model."""

import copy
import random
from collections import Counter

from django.utils import timezone

from espi.models import UsagePoint
from tests.support import store
from tests.support.documents import DAY
from tests.support.mirror import Mirror
from tests.support.model import (
    ELECTRIC,
    FORWARD,
    GAS,
    Model,
    Tenancy,
)
from tests.support.third_party import BULK, ThirdParty
from tests.support.walk.checks import Checks
from tests.support.walk.consents import ConsentSteps
from tests.support.walk.news import NewsSteps
from tests.support.walk.readings import SLOTS, ReadingSteps
from tests.support.walk.steps import FIRST, NEXT, NotNow
from tests.support.walk.tenancies import TenancySteps
from tests.support.world import command

# How often each step is taken.
WEIGHTS = {
    "import_readings": 5,
    "import_export_series": 2,
    "import_bill": 2,
    "correct": 3,
    "correct_finer": 1,
    "delete_block": 3,
    "delete_series": 1,
    "delete_bill": 1,
    "change_hands": 3,
    "move": 3,
    "change_zone": 2,
    "switch_login": 2,
    "switch_hold": 2,
    "narrow_scope": 1,
    "narrow_period": 2,
    "consent_again": 1,
    "switch_bulk": 2,
    "switch_addresses": 2,
    "switch_subscription": 3,
    "catch_up": 3,
    "poll": 5,
    "poll_a_page": 9,
    "dispatch": 4,
    "send": 4,
    "work": 5,
    "switch_receiver": 2,
    "wait_a_day": 1,
    "settle": 2,
}


class Walk(ReadingSteps, TenancySteps, ConsentSteps, NewsSteps, Checks):
    def __init__(self, seed, world, receiver, clock):
        self.seed = seed
        self.random = random.Random(seed)
        self.world = world
        self.receiver = receiver
        self.clock = clock
        self.model = Model(addresses=frozenset({"batch", "notify"}))
        self.taken = Counter()
        self.story = []
        self.saved = None
        # By a consent's id: whether news may have gone unsent, and when its delivered copy was last known to be whole.
        self.behind = set()
        self.whole_at = {}
        receiver.echoes = True
        for tenant in (FIRST, NEXT):
            world.customer(tenant)
        world.roster(f"{FIRST},{ELECTRIC},electricity,UTC,,", f"{FIRST},{GAS},gas,UTC,,")
        self.model.tenancies = {(FIRST, ELECTRIC): Tenancy(), (FIRST, GAS): Tenancy()}
        self.meters = dict(UsagePoint.objects.values_list("public_id", "reference"))
        self.system = world.system()
        app = world.app(
            "Solar", "--batch-uri", f"{receiver.address}/push", "--notify-uri", f"{receiver.address}/notify"
        )
        self.party = ThirdParty(app, receiver, self.meters, self.check_allowed)
        self.load(self.readings(ELECTRIC, FORWARD, range(SLOTS - 6)) + self.readings(GAS, FORWARD, range(6, 24)))
        self.grant(FIRST)

    def run(self, steps):
        """With one backup, and its restore some steps later."""
        backup_at, restore_at = sorted(self.random.sample(range(steps), 2))
        # Each copy starts out full, so that whatever goes out of view has to be taken back.
        self.set_addresses({"batch" if self.seed % 2 else "notify"})
        if self.seed % 4 < 2:
            self.switch_bulk()
        self.take("settle")
        deck = []
        for number in range(steps):
            if number == backup_at:
                self.take("back_up")
            if number == restore_at:
                self.take("restore")
            self.take_next(deck)
        self.take("settle")

    def take_next(self, deck):
        """Steps are dealt from a shuffled deck, so that a short walk has the rare ones too."""
        for place, name in enumerate(deck):
            if self.take(name):
                del deck[place]
                return
        cards = list(Counter(WEIGHTS).elements())
        deck[:] = self.random.sample(cards, len(cards))
        self.take_next(deck)

    def take(self, name):
        line = len(self.story)
        self.story.append(name)
        try:
            said = getattr(self, name)()
        except NotNow:
            self.story.pop()
            return False
        self.story[line] += f" {said or ''}"
        self.taken[name] += 1
        self.note_who_is_behind()
        self.check_log()
        self.clock.shift(self.random.choice([10, 10, 600]))
        return True

    def back_up(self):
        path = self.world.folder / "backup.zip"
        command("backup", path)
        self.saved = (path, copy.deepcopy(self.model), self.party.received.copy())

    def restore(self):
        """The log loses what left after the backup. The utility repeats the revocations, as it is told to."""
        live_ids = self.tenants_by_id()
        path, self.model, self.party.received = self.saved
        store.clear()
        command("restore", path)
        for consent_id, tenant in self.tenants_by_id().items():
            if consent_id not in live_ids:
                self.revoke(tenant)
                self.grant(tenant)

    def settle(self):
        """Every suspension ends and every message gets through. Then all the copies must be right."""
        self.receiver.answer = lambda handler: 200
        if self.model.on_hold:
            self.switch_hold()
        for tenant in sorted(self.model.deactivated):
            self.set_login(tenant, is_active=True)
        for tenant in sorted({tenant for tenant, _ in self.model.tenancies} - self.model.consents.keys()):
            self.grant(tenant)
        self.note_who_is_behind()
        if not self.model.addresses:
            self.set_addresses({"batch"})
        for tenant in self.model.consents:
            if not self.model.is_delivered(tenant):
                self.subscribe(tenant, "", "immediate")
        while self.ready_to_catch_up():
            self.take("catch_up")
        for _ in range(3):
            self.work()
            self.clock.shift(2 * DAY)
        for consent_id in [BULK, *self.tenants_by_id()]:
            while self.party.pollers[consent_id].next:
                self.poll_once(consent_id)
            self.poll_once(consent_id)
        for consent_id, tenant in self.tenants_by_id().items():
            fresh = Mirror()
            fresh.apply(self.party.fetch(consent_id))
            self.check_copy("a fresh feed", fresh, tenant)
            self.check_copy("the receiver's copy", self.party.delivered, tenant)
            self.whole_at[consent_id] = timezone.now()

    def note_who_is_behind(self):
        self.behind |= {each for each, tenant in self.tenants_by_id().items() if not self.model.is_delivered(tenant)}

"""A seeded walk through all that can change what a third party may see. Each step goes to the server and the model."""

import copy
import json
import random
import re
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from django.contrib.auth.models import User
from django.utils import timezone
from lxml import etree

from custodian.api.messages.subscribers import DATA
from custodian.delivery import consumers, outbox
from custodian.delivery.models import Delivery
from espi.models import UsagePoint
from oauth.disclosures import Part, Share, shares_of
from oauth.models import Disclosure
from tests.delivery.conftest import deliver
from tests.support import documents, store
from tests.support.documents import DAY, HOUR, T0, element, entry, nightly
from tests.support.mirror import Mirror
from tests.support.model import (
    AMOUNTS_BLOCK,
    BILL,
    BILLS_BLOCK,
    ELECTRIC,
    EVERY_BLOCK,
    EXPORT_BLOCK,
    FORWARD,
    GAS,
    GAS_BLOCK,
    REVERSE,
    Consent,
    Fact,
    Model,
    Tenancy,
)
from tests.support.third_party import BULK, ThirdParty, summed_up
from tests.support.world import command

# Few readings a day keep a step quick, and long ones cross the edges of tenancies and consents.
INTERVAL = 4 * HOUR
SLOTS = 6 * DAY // INTERVAL
ZONES = ("UTC", "America/Chicago", "Asia/Kolkata", "Pacific/Auckland")
UNITS = {ELECTRIC: "Wh", GAS: "therm"}
DIRECTIONS = {FORWARD: "forward", REVERSE: "reverse"}
FIRST, NEXT = "alice", "bob"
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


class NotNow(Exception):
    """The step makes no sense in this state."""


def scope_of(blocks):
    return "FB=" + "_".join(map(str, sorted(blocks)))


class Walk:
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

    def one_of(self, choices):
        if not (choices := list(choices)):
            raise NotNow
        return self.random.choice(choices)

    # Readings and bills

    def readings(self, meter, flow, slots):
        starts = (T0 + slot * INTERVAL for slot in slots)
        return [Fact(meter, flow, at, at + INTERVAL, Decimal(self.random.randrange(1, 900))) for at in starts]

    def some_slots(self):
        first = self.random.randrange(SLOTS)
        return range(first, min(first + self.random.choice([1, 3, 6, 14]), SLOTS))

    def a_reading(self):
        return self.one_of(fact for fact in self.model.facts if fact.what != BILL)

    def load(self, facts):
        rows = [
            (each.meter, each.start, INTERVAL, each.value, UNITS[each.meter], DIRECTIONS[each.what]) for each in facts
        ]
        self.world.load(nightly(*rows, header="meter,start,duration,value,unit,direction"))
        self.model.store(facts)
        return f"{len(facts)} from {facts[0]}"

    def import_readings(self):
        return self.load(self.readings(self.one_of([ELECTRIC, ELECTRIC, GAS]), FORWARD, self.some_slots()))

    def import_export_series(self):
        return self.load(self.readings(ELECTRIC, REVERSE, self.some_slots()))

    def correct(self):
        reading = self.a_reading()
        return self.load([reading._replace(value=reading.value + 1)])

    def correct_finer(self):
        reading = self.a_reading()
        return self.load([reading._replace(value=reading.value + Decimal(self.one_of(["0.5", "0.0625"])))])

    def import_bill(self):
        start = T0 + self.random.randrange(3) * 2 * DAY
        fact = Fact(ELECTRIC, BILL, start, start + 2 * DAY, Decimal(self.random.randrange(1, 90) * 100_000))
        bill = documents.bill(start, billLastPeriod=fact.value, currency=840)
        self.world.load(documents.feed(documents.point(), bill))
        self.model.store([fact])
        return fact

    def beneath(self, meter, collection, **query):
        [point] = [public_id for public_id, reference in self.meters.items() if reference == meter]
        return self.system.feed(f"UsagePoint/{point}/{collection}", **query).entries

    def series_url(self, reading):
        for series in self.beneath(reading.meter, "MeterReading"):
            [described] = [href for href in series.links("related") if "/ReadingType/" in href]
            if self.system.feed(described).entries[0].get("flowDirection") == str(reading.what):
                return series.url
        raise AssertionError(f"no series holds {reading}")

    def delete(self, url, facts):
        assert self.system.request("DELETE", url).status_code == 200
        self.model.delete(facts)
        return f"{len(facts)} from {min(facts)}"

    def delete_block(self):
        reading = self.a_reading()
        within = {"published_min": reading.start + 1, "published_max": reading.start + 2}
        [block] = self.system.feed(f"{self.series_url(reading)}/IntervalBlock", **within).entries
        return self.delete(block.url, self.model.block_of(reading))

    def delete_series(self):
        reading = self.a_reading()
        return self.delete(self.series_url(reading), self.model.series_of(reading))

    def delete_bill(self):
        fact = self.one_of(fact for fact in self.model.facts if fact.what == BILL)
        [bill] = self.beneath(fact.meter, "UsageSummary", published_min=fact.start + 1, published_max=fact.start + 2)
        return self.delete(bill.url, [fact])

    # Tenancies and zones

    def a_time(self, first_day, last_day):
        """A local time, at midnight or within a day."""
        day = datetime.fromtimestamp(T0 + self.random.randint(first_day, last_day) * DAY, UTC).replace(tzinfo=None)
        return day + timedelta(hours=self.one_of([0, 0, 8, 13]))

    def set_tenancies(self, tenancies):
        rows = [
            f"{tenant},{meter},,,{move_in or ''},{move_out or '9999-12-31'}"
            for (tenant, meter), (move_in, move_out) in tenancies.items()
        ]
        self.random.shuffle(rows)
        self.world.roster(*rows)
        self.model.tenancies |= tenancies
        return rows

    def change_hands(self):
        """The next tenant arrives, or the day of that is corrected. The meter may stand vacant between them."""
        move_out = self.a_time(2, 4)
        move_in = max(move_out, self.one_of([move_out, self.a_time(2, 4)]))
        first = self.model.tenancies[FIRST, ELECTRIC]._replace(move_out=move_out)
        following = self.model.tenancies.get((NEXT, ELECTRIC), Tenancy())._replace(move_in=move_in)
        rows = self.set_tenancies({(FIRST, ELECTRIC): first, (NEXT, ELECTRIC): following})
        if NEXT not in self.model.consents:
            self.grant(NEXT)
        return rows

    def move(self):
        """An edge that no other tenant shares."""
        held, tenancy = self.one_of(self.model.tenancies.items())
        if held == (NEXT, ELECTRIC):
            moved = tenancy._replace(move_out=self.one_of([None, self.a_time(5, 5)]))
        elif held == (FIRST, GAS) and self.random.random() < 0.5:
            moved = tenancy._replace(move_out=self.one_of([None, self.a_time(2, 5)]))
        else:
            moved = tenancy._replace(move_in=self.a_time(-1, 1))
        return self.set_tenancies({held: moved})

    def change_zone(self):
        meter = self.one_of([ELECTRIC, ELECTRIC, GAS])
        zone = self.one_of(each for each in ZONES if each != self.model.zones[meter])
        self.world.roster(f"{FIRST},{meter},,{zone},,")
        self.model.zones[meter] = zone
        return meter, zone

    # Suspensions and consents

    def switch_login(self):
        # Mostly the one that is deactivated, so that a suspension is short.
        tenant = self.one_of([*self.model.consents, *sorted(self.model.deactivated) * 4])
        return self.set_login(tenant, is_active=tenant in self.model.deactivated)

    def set_login(self, tenant, *, is_active):
        login = User.objects.get(username=tenant)
        login.is_active = is_active
        login.save()
        (self.model.deactivated.discard if is_active else self.model.deactivated.add)(tenant)
        return tenant, is_active

    def switch_hold(self):
        decision = "approve" if self.model.on_hold else "hold"
        command("review_application", self.party.app.id, decision)
        self.model.on_hold = not self.model.on_hold
        return decision

    def grant(self, tenant):
        """Where it can be: not under a suspension."""
        if self.model.on_hold or tenant in self.model.deactivated:
            return
        holder = self.party.app.on_paper(tenant, scope_of(EVERY_BLOCK))
        meters = frozenset(meter for who, meter in self.model.tenancies if who == tenant)
        self.model.consents[tenant] = Consent(holder.id, meters)
        self.party.clients[holder.id] = holder
        self.whole_at[holder.id] = timezone.now()

    def revoke(self, tenant):
        command("revoke", self.model.consents.pop(tenant).id)

    def consent_again(self):
        """Which is also the only way to a wider view."""
        tenant = self.one_of(self.model.reachable())
        self.revoke(tenant)
        self.grant(tenant)
        return tenant

    def authorization(self, consent):
        return self.party.request(BULK, "GET", f"Authorization/{consent.id}")

    def put(self, consent_id, path, body, **more):
        answer = self.party.request(consent_id, "PUT", path, body, **more)
        assert answer.status_code == 200, answer.text

    def narrow_scope(self):
        tenant = self.one_of(self.model.reachable())
        consent = self.model.consents[tenant]
        cuts = [{EXPORT_BLOCK}, {GAS_BLOCK}, {AMOUNTS_BLOCK}, {BILLS_BLOCK, AMOUNTS_BLOCK}]
        cut = self.one_of(each for each in cuts if each & consent.blocks)
        current = self.authorization(consent).text
        [blocks] = re.findall(r"FB=([\d_]+)", current)
        narrower = scope_of(set(map(int, blocks.split("_"))) - cut)
        self.put(BULK, f"Authorization/{consent.id}", current.replace(f"FB={blocks}", narrower))
        consent.blocks -= cut
        return tenant, cut

    def narrow_period(self):
        tenant = self.one_of(self.model.reachable())
        consent = self.model.consents[tenant]
        current = self.authorization(consent)
        [shown] = current.feed.entries
        start = int(shown.get("publishedPeriod/start"))
        duration = int(shown.get("publishedPeriod/duration"))
        end = start + duration if duration else None
        edge = T0 + self.random.randrange(1, 24) * 6 * HOUR
        if not max(start, consent.start) < edge < min(end or consent.end, consent.end):
            raise NotNow
        if edge < T0 + 3 * DAY:
            start = consent.start = edge
        else:
            end = consent.end = edge
        period = shown.content.find("{*}publishedPeriod")
        period.find("{*}start").text = str(start)
        period.find("{*}duration").text = str(end - start if end else 0)
        self.put(BULK, f"Authorization/{consent.id}", etree.tostring(current.feed.root))
        return tenant, start, end

    # How news travels

    def register(self, **changes):
        if self.model.on_hold:
            raise NotNow
        registration = self.party.app.registration
        path = f"/oauth/register/{self.party.app.id}"
        body = json.dumps(registration.get(path).json() | changes)
        answer = registration.request("PUT", path, body, {"Content-Type": "application/json"})
        assert answer.status_code == 200, answer.text

    def switch_bulk(self):
        self.register(delivers_in_bulk=not self.model.in_bulk)
        self.model.in_bulk = not self.model.in_bulk
        return self.model.in_bulk

    def switch_addresses(self):
        choices = [{"batch"}, {"notify"}, {"batch", "notify"}] * 3 + [set()]
        return self.set_addresses(self.one_of(each for each in choices if each != self.model.addresses))

    def set_addresses(self, kinds):
        self.register(
            batch_uri=f"{self.receiver.address}/push" if "batch" in kinds else "",
            notify_uri=f"{self.receiver.address}/notify" if "notify" in kinds else "",
        )
        self.model.addresses = frozenset(kinds)
        return sorted(kinds)

    def switch_subscription(self):
        tenant = self.one_of(self.model.reachable())
        methods = [{"batch": "push", "notify": "notify"}[each] for each in sorted(self.model.addresses)]
        method = self.one_of([*methods * 2, "", "pull", "pull"])
        return self.subscribe(tenant, method, self.one_of(["immediate", "immediate", "daily"]))

    def subscribe(self, tenant, method, frequency):
        consent = self.model.consents[tenant]
        chosen = ({"deliveryMethod": method} if method else {}) | {"deliveryFrequency": frequency}
        body = entry(element("Subscription", **chosen), None, self.party.clients[consent.id].resource)
        self.put(consent.id, f"Subscription/{consent.id}", body)
        consent.method = method
        return tenant, method, frequency

    def ready_to_catch_up(self):
        model = self.model
        return [
            each for each in model.reachable() if model.consents[each].id in self.behind and model.is_delivered(each)
        ]

    def catch_up(self):
        tenant = self.one_of(self.ready_to_catch_up())
        consent_id = self.model.consents[tenant].id
        asked = {"updated_min": self.whole_at[consent_id].isoformat(), "deletions": "true"}
        answer = self.party.request(consent_id, "POST", self.party.address(consent_id), **asked)
        assert answer.status_code == 202, answer.text
        self.behind.remove(consent_id)
        return tenant

    # Pollers

    def tenants_by_id(self):
        return {consent.id: tenant for tenant, consent in self.model.consents.items()}

    def poll_once(self, consent_id, page_size=None):
        poller = self.party.pollers[consent_id]
        is_whole = not (poller.next or page_size)
        status = self.party.poll(consent_id, page_size)
        reachable = [each for each in self.model.reachable() if consent_id in (BULK, self.model.consents[each].id)]
        is_barred = self.model.on_hold or (consent_id and not reachable)
        assert status in ((401, 403) if is_barred else (200, 304, 409))
        if is_whole:
            for tenant in reachable:
                self.check_copy("a poller's copy", poller.mirror, tenant)
        return self.tenants_by_id().get(consent_id, "bulk"), status, "more" if poller.next else "done"

    def poll(self):
        """Twice at times, as a poller that finds nothing new does."""
        consent_id = self.one_of([BULK, *self.tenants_by_id()])
        return [self.poll_once(consent_id) for _ in range(self.one_of([1, 1, 3]))]

    def poll_a_page(self):
        feeds = [BULK, *self.tenants_by_id()]
        begun = [each for each in feeds if self.party.pollers[each].next]
        return self.poll_once(self.one_of(begun or feeds), self.one_of([2, 4, 7]))

    # The worker and the receiver

    def dispatch(self):
        consumers.run(timezone.now())

    def send(self):
        self.work(dispatch=False)

    def work(self, dispatch=True):
        deliver(dispatch=dispatch)
        self.party.take_messages(self.tenants_by_id())
        # Not only at the end, since a restore or a new consent sends everything again and would hide a loss.
        waiting = Delivery.objects.filter(status__in=outbox.UNFINISHED, topic__in=DATA)
        awaited = set(waiting.values_list("authorization__public_id", flat=True))
        for tenant in self.model.reachable() if dispatch and None not in awaited else ():
            if self.model.consents[tenant].id not in awaited | self.behind:
                self.check_copy("the receiver's copy", self.party.delivered, tenant)

    def switch_receiver(self):
        refusing = self.one_of([0, 0, 0.5, 1])
        dice = random.Random(self.random.random())
        self.receiver.answer = lambda handler: 500 if dice.random() < refusing else 200
        return f"refuses {refusing:.0%}"

    def wait_a_day(self):
        self.clock.shift(DAY)

    # Backups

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

    # The promises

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

    def check_copy(self, name, mirror, tenant):
        held = Counter(mirror.held(self.model.consents[tenant].id))
        right = Counter(self.model.view(tenant))
        assert held == right, f"{name} for {tenant} lacks {list(right - held)} and wrongly has {list(held - right)}"

    def check_allowed(self, consent_id, facts):
        tenant = self.tenants_by_id().get(consent_id)
        assert tenant in self.model.reachable(), "data left under a consent that has ended or is suspended"
        assert facts <= self.model.view(tenant), f"{tenant} does not share {facts - self.model.view(tenant)}"

    def check_log(self):
        meters = dict(UsagePoint.objects.values_list("pk", "reference"))
        logged = Counter()
        for record in Disclosure.objects.select_related("authorization"):
            consent_id = record.authorization.public_id
            known_ids = {record.correlation_id, record.last_correlation_id or record.correlation_id}
            for correlation_id in known_ids:
                assert (correlation_id, consent_id) in self.party.named, "the log tells of something that never left"
            spans = defaultdict(list)
            whole = Share(record.usage_point_ids, record.parts, [(record.start, record.end)])
            for share in shares_of(record) or [whole]:
                for part in (Part.READINGS, Part.SUMMARIES):
                    for point_id in share.usage_point_ids if share.parts & part else ():
                        spans[meters[point_id], part == Part.SUMMARIES] += map(tuple, share.periods)
            if spans:
                logged[consent_id, summed_up(spans)] += record.count
                for correlation_id in known_ids:
                    assert self.party.received[correlation_id, consent_id, summed_up(spans)], "that one held other data"
        left = Counter((consent_id, held) for _, consent_id, held in self.party.received.elements())
        assert logged == left, f"the log lacks {list(left - logged)} and wrongly has {list(logged - left)}"

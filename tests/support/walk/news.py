"""Steps by which news travels: subscriptions, polls, the worker and the receiver."""

import json
import random

from django.utils import timezone

from custodian.api.messages.subscribers import DATA
from custodian.delivery import consumers, outbox
from custodian.delivery.models import Delivery
from tests.delivery.conftest import deliver
from tests.support.documents import DAY, element, entry
from tests.support.third_party import BULK
from tests.support.walk.steps import NotNow, Steps


class NewsSteps(Steps):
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

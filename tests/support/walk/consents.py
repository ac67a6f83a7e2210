"""Steps that suspend, narrow, end and grant consents."""

import re

from django.contrib.auth.models import User
from django.utils import timezone
from lxml import etree

from tests.support.documents import DAY, HOUR, T0
from tests.support.model import (
    AMOUNTS_BLOCK,
    BILLS_BLOCK,
    EVERY_BLOCK,
    EXPORT_BLOCK,
    GAS_BLOCK,
    Consent,
)
from tests.support.third_party import BULK
from tests.support.walk.steps import NotNow, Steps
from tests.support.world import command


def scope_of(blocks):
    return "FB=" + "_".join(map(str, sorted(blocks)))


class ConsentSteps(Steps):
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

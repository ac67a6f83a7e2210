"""The promises, as a walk checks them against the model."""

from collections import Counter, defaultdict

from espi.models import UsagePoint
from oauth.disclosures import Part, Share, shares_of
from oauth.models import Disclosure
from tests.support.third_party import summed_up


class Checks:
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

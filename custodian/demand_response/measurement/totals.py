"""An event's results added up: in all, by the hour, and by VEN beside what that VEN claimed."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from django.db.models import OuterRef, Subquery

from custodian.demand_response.measurement import claims
from custodian.demand_response.measurement.claims import Claim
from custodian.demand_response.measurement.method import Effect, Hour, Reason
from custodian.demand_response.measurement.models import Call
from custodian.openadr.models import Ven
from espi.series import Span


def kwh(wh: int) -> Decimal:
    return Decimal(f"{wh}e-3")


@dataclass
class Sum:
    measured: int = 0
    unmeasured: int = 0
    baseline_wh: int = 0
    usage_wh: int = 0
    reduction_wh: int = 0

    def add(self, effect: Effect | None) -> None:
        if not effect:
            self.unmeasured += 1
            return
        self.measured += 1
        self.baseline_wh += effect.baseline_wh
        self.usage_wh += effect.usage_wh
        self.reduction_wh += effect.reduction_wh

    @property
    def count(self) -> int:
        return self.measured + self.unmeasured

    # In kWh. With no meter measured there is no figure, which is not the same as zero.

    @property
    def baseline(self) -> Decimal | None:
        return kwh(self.baseline_wh) if self.measured else None

    @property
    def usage(self) -> Decimal | None:
        return kwh(self.usage_wh) if self.measured else None

    @property
    def reduction(self) -> Decimal | None:
        return kwh(self.reduction_wh) if self.measured else None


@dataclass
class OfVen:
    meters: Sum = field(default_factory=Sum)
    claim: Claim = claims.NONE


@dataclass
class Totals:
    whole: Sum
    hours: list[Hour]
    reasons: dict[Reason, int]
    # By client id. The meters that have no VEN stand under "".
    vens: dict[str, OfVen]
    due: int


def of(call: Call) -> Totals:
    whole = Sum()
    baselines: Counter[Span] = Counter()
    usages: Counter[Span] = Counter()
    reasons: Counter[Reason] = Counter()
    vens: dict[str, OfVen] = defaultdict(OfVen)
    owner = Subquery(Ven.objects.filter(pk=OuterRef("enrolment__ven")).values("owner"))
    for reason, figures, client_id in call.results.values_list("reason", "figures", owner).iterator():
        effect = Effect.from_json(figures) if figures else None
        whole.add(effect)
        vens[client_id or ""].meters.add(effect)
        if not effect:
            reasons[Reason(reason)] += 1
            continue
        for hour in effect.hours:
            baselines[hour.start, hour.end] += hour.baseline_wh
            usages[hour.start, hour.end] += hour.usage_wh
    for client_id, claim in claims.of(call).items():
        vens[client_id].claim = claim
    hours = [Hour(*span, baselines[span], usages[span]) for span in sorted(baselines)]
    return Totals(whole, hours, dict(reasons.most_common()), dict(vens), call.results.filter(is_due=True).count())

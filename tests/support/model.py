"""What each third party should hold, worked out from plain dicts. It shares no code with the server."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

ELECTRIC, GAS = "meter-1001", "meter-2002"
FORWARD, REVERSE = 1, 19
# Function blocks.
EXPORT_BLOCK, GAS_BLOCK, BILLS_BLOCK, AMOUNTS_BLOCK = 8, 10, 15, 16
EVERY_BLOCK = frozenset({4, 5, EXPORT_BLOCK, GAS_BLOCK, BILLS_BLOCK, AMOUNTS_BLOCK})
FOREVER = 2**40


class Fact(NamedTuple):
    """A reading, whose `what` is its direction of flow, or a bill."""

    meter: str
    what: int | str
    start: int
    end: int
    value: Decimal | None = None


BILL = "bill"


class Tenancy(NamedTuple):
    """In the meter's local time. None is an open end."""

    move_in: datetime | None = None
    move_out: datetime | None = None


@dataclass
class Consent:
    id: str
    meters: frozenset[str]
    blocks: frozenset[int] = EVERY_BLOCK
    start: int = -FOREVER
    end: int = FOREVER
    method: str = ""


@dataclass
class Model:
    # By a fact's first four fields.
    values: dict[tuple, Decimal] = field(default_factory=dict)
    zones: dict[str, str] = field(default_factory=lambda: {ELECTRIC: "UTC", GAS: "UTC"})
    # By tenant and meter.
    tenancies: dict[tuple[str, str], Tenancy] = field(default_factory=dict)
    consents: dict[str, Consent] = field(default_factory=dict)
    deactivated: set[str] = field(default_factory=set)
    on_hold: bool = False
    in_bulk: bool = False
    addresses: frozenset[str] = frozenset()

    @property
    def facts(self):
        return [Fact(*key, value) for key, value in self.values.items()]

    def store(self, facts):
        self.values |= {fact[:4]: fact.value for fact in facts}

    def delete(self, facts):
        for fact in facts:
            del self.values[fact[:4]]

    def series_of(self, reading):
        return [fact for fact in self.facts if (fact.meter, fact.what) == (reading.meter, reading.what)]

    def block_of(self, reading):
        zone = ZoneInfo(self.zones[reading.meter])
        day = datetime.fromtimestamp(reading.start, zone).date()
        return [fact for fact in self.series_of(reading) if datetime.fromtimestamp(fact.start, zone).date() == day]

    def window(self, tenant, meter):
        zone = ZoneInfo(self.zones[meter])
        move_in, move_out = self.tenancies[tenant, meter]
        start = move_in.replace(tzinfo=zone).timestamp() if move_in else -FOREVER
        end = move_out.replace(tzinfo=zone).timestamp() if move_out else FOREVER
        consent = self.consents[tenant]
        return max(start, consent.start), min(end, consent.end)

    def view(self, tenant):
        """All that the tenant's consent covers."""
        consent = self.consents[tenant]
        seen = set()
        for fact in self.facts:
            needs = {GAS: GAS_BLOCK, REVERSE: EXPORT_BLOCK, BILL: BILLS_BLOCK}
            needed = {needs[each] for each in (fact.meter, fact.what) if each in needs}
            if fact.meter not in consent.meters or not needed <= consent.blocks:
                continue
            start, end = self.window(tenant, fact.meter)
            if start <= fact.start and fact.end <= end:
                hides_amount = fact.what == BILL and AMOUNTS_BLOCK not in consent.blocks
                seen.add(fact._replace(value=None) if hides_amount else fact)
        return seen

    def reachable(self):
        """The tenants whose data may leave now."""
        return [] if self.on_hold else [tenant for tenant in self.consents if tenant not in self.deactivated]

    def is_delivered(self, tenant):
        """Whether news is owed. One that chose to be told is never sent the data itself."""
        method = self.consents[tenant].method
        if method == "notify":
            return "notify" in self.addresses
        return method != "pull" and bool(self.addresses)

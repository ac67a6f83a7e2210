"""One mechanism that serves every usage and customer resource, and the batches of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from django.db.models import F
from django.utils import timezone

from custodian.api import reach
from custodian.api.parameters import DELETIONS
from custodian.api.reach import Batches
from custodian.web.problems import Problem
from espi import codes
from espi.feeds import customer, usage
from espi.models import ReadingType, RetailCustomer
from espi.resources import CUSTOMER, READING_TYPE, USAGE, Entry, Focus, Resource
from espi.selection import UNFILTERED, Query, Selection
from oauth import disclosures
from oauth.access import Caller, TokenKind


@dataclass
class Source:
    """Entries for one caller. A third party's are put on record before they leave."""

    request: Any
    family: str
    batches: Batches
    focus: Focus
    query: Query = UNFILTERED

    def entries(self, sending: bool = False) -> Iterator[Entry]:
        """With `sending`, all of them are put on record. For fewer, pass them through `record`."""
        found = (customer if self.family == CUSTOMER else usage).entries(self.batches(), self.focus, self.query)
        record = self.record() if sending else None
        return record.passing(found) if record else found

    def record(self) -> disclosures.Record | None:
        """None for the utility's own reads."""
        if not self.request.auth.client_id:
            return None
        names = self.request.resolver_match.route.split("/")[3:]
        resource = "/".join(names[:2]) if names[0] == "Batch" else [name for name in names if "<" not in name][-1]
        return disclosures.Record(
            resource=resource,
            correlation_id=self.request.correlation_id,
            at=timezone.now(),
            updated_min=self.query.updated_min,
            personal=self.family == CUSTOMER,
        )

    def disclosed(self, batch: list[Selection]) -> list[Selection]:
        """Puts all that this source gives of those selections on record."""
        if record := self.record():
            record.write(replace(self, batches=lambda: [batch]).entries())
        return batch

    def narrow_to(self, entry: Entry) -> None:
        self.focus = Focus(self.focus.wanted, entry.ids)

    @property
    def state(self) -> Any:
        """Changes whenever the entries do. For one consent, another tenant's data does not change it."""
        caller = self.request.auth
        if not caller.version:
            return caller.horizon, caller.kind
        if self.family == USAGE:
            return caller.version
        found = RetailCustomer.objects.filter(pk=caller.selection.customer_id)
        return caller.version, found.values_list("revision__at").first()

    def __post_init__(self) -> None:
        if not self.query.deletions:
            return
        if self.family == CUSTOMER:
            raise Problem(400, "deletions is for usage feeds; read the customer feed whole", parameter=DELETIONS)
        is_under_consent = self.request.resolver_match.kwargs.keys() & {"Subscription", "Bulk"}
        if not (self.request.auth.client_id or is_under_consent):
            raise Problem(400, "deletions is for the feeds of a subscription, and Bulk", parameter=DELETIONS)


def source(
    request: Any, resource: Resource, ids: Mapping[str, str], query: Query = UNFILTERED, depth: int = 0
) -> Source:
    wanted = frozenset(each.name for each in resource.descendants(depth))
    focus = Focus(wanted, {name: value for name, value in ids.items() if name not in reach.ROOTS})
    return Source(request, resource.family, reach.batches(request.auth, resource.family, ids), focus, query)


def unattached(caller: Caller, resource: Resource, public_id: str | None = None) -> Iterator[Entry]:
    """For the utility: the ReadingTypes that it has created and not yet used, and any zone by its id."""
    if caller.kind != TokenKind.CUSTODIAN or resource.family != USAGE:
        return
    if resource.name == "LocalTimeParameters" and public_id in reach.zones_by_id():
        yield usage.zone_entry(reach.zones_by_id()[public_id])
    if resource is READING_TYPE:
        loose = ReadingType.objects.filter(meter_reading=None, **({"public_id": public_id} if public_id else {}))
        for each in loose.annotate(updated_at=F("revision__at")).order_by("pk"):
            title = codes.symbol(each.content["uom"])
            yield Entry(f"ReadingType/{each.public_id}", title, each.content, each.published_at, each.updated_at)


def item(request: Any, resource: Resource, ids: Mapping[str, str]) -> tuple[Entry, Source]:
    found = source(request, resource, ids)
    entry = next(unattached(request.auth, resource, ids[resource.name]), None) or next(found.entries(), None)
    if not entry or entry.path.rpartition("/")[2] != ids[resource.name]:
        raise reach.missing(resource.name)
    return entry, found

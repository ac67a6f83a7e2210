"""One mechanism that serves every usage and customer resource, and the batches of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from django.db.models import F
from django.utils import timezone

from custodian.api import reach
from custodian.api.door import D
from custodian.api.reach import Batches
from espi import codes
from espi.feeds import customer, usage
from espi.models import ReadingType
from espi.resources import CUSTOMER, READING_TYPE, USAGE, Entry, Focus, Resource
from espi.selection import UNFILTERED, Query, Selection
from oauth import disclosures
from oauth.access import Caller


@dataclass
class Source:
    """Entries for one caller. A third party's are put on record before they are made."""

    request: Any
    family: str
    batches: Batches
    focus: Focus
    query: Query = UNFILTERED

    def entries(self, sending: bool = False) -> Iterator[Entry]:
        batches = map(self.disclosed, self.batches()) if sending else self.batches()
        return (customer if self.family == CUSTOMER else usage).entries(batches, self.focus, self.query)

    def disclosed(self, batch: list[Selection]) -> list[Selection]:
        if self.request.auth.kind != D:
            names = self.request.resolver_match.route.split("/")[3:]
            resource = "/".join(names[:2]) if names[0] == "Batch" else [name for name in names if "<" not in name][-1]
            disclosures.record(
                batch,
                focus=self.focus,
                query=self.query,
                resource=resource,
                correlation_id=self.request.correlation_id,
                at=timezone.now(),
                personal=self.family == CUSTOMER,
            )
        return batch

    def narrow_to(self, entry: Entry) -> None:
        """So that the record names the one meter and day that were read."""
        self.focus = Focus(self.focus.wanted, entry.ids)
        if isinstance(entry.content, usage.BlockContent):
            self.query = Query((entry.content.readings.starts[0], entry.content.readings.end()))

    @property
    def state(self) -> Any:
        caller = self.request.auth
        return (
            caller.version if caller.version and self.family == USAGE else (caller.horizon, caller.version, caller.kind)
        )


def source(
    request: Any, resource: Resource, ids: Mapping[str, str], query: Query = UNFILTERED, depth: int = 0
) -> Source:
    wanted = frozenset(each.name for each in resource.descendants(depth))
    focus = Focus(wanted, {name: value for name, value in ids.items() if name not in reach.ROOTS})
    return Source(request, resource.family, reach.batches(request.auth, resource.family, ids), focus, query)


def unattached(caller: Caller, resource: Resource, public_id: str | None = None) -> Iterator[Entry]:
    """For the utility: the ReadingTypes that it has created and not yet used, and any zone by its id."""
    if caller.kind != D or resource.family != USAGE:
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

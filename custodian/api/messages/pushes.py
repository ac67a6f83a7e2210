"""The feeds that are pushed: self-contained, and of bounded size."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any

from django.db import transaction
from django.utils import timezone

from custodian.delivery import outbox
from custodian.delivery.leases import Job
from custodian.delivery.models import Delivery
from custodian.delivery.outbox import Owed, Topic
from espi import revisions
from espi.atom import content, writer
from espi.feeds import customer, usage
from espi.resources import CUSTOMER, USAGE, Entry, Focus
from espi.selection import ALWAYS, Query, Selection
from oauth import access, disclosures, scope
from oauth.models import Subscription
from oauth.resources import method_of

# Within what common servers accept by default. One entry may take a message past it.
PART_BYTES = 900_000
# Bounds the time that a part takes to build when few authorizations have anything new.
BATCHES_A_PART = 25
Place = tuple[int, ...]


def query_of(since: datetime | None, details: Mapping[str, Any]) -> Query:
    low, high = (details.get(name) and datetime.fromisoformat(details[name]) for name in ("updated_min", "updated_max"))
    start, end = details.get("period") or ALWAYS
    return Query((start, end), since or low, high)


def _in_bulk(job: Job, batch: list[Selection]) -> list[Selection]:
    """Those of an application's authorizations whose own subscription asks for this push."""
    found = Subscription.objects.filter(pk__in=[each.authorization_id for each in batch], usage_point="")
    wanted = {
        pk
        for pk, method, daily, granted in found.values_list("pk", "method", "daily", "authorization__scope")
        if method_of(method, job.notify_uri, job.batch_uri) == "push"
        and daily == job.details.get("daily")
        and (job.delivers_in_bulk or scope.parse(granted).is_bulk)
    }
    return [each for each in batch if each.authorization_id in wanted]


class _Part:
    """Gathers the entries between two places in a feed's order, each with its parents, until it is full."""

    def __init__(self, job: Job, at: datetime) -> None:
        self.job, self.at, self.query = job, at, query_of(job.since, job.details)
        self.after: Place = tuple(job.details.get("after", (0,)))
        self.until: Place = tuple(job.details.get("until", (2**63,)))
        self.entries: dict[str, Entry] = {}
        self.selections: dict[int, Selection] = {}
        self.size = 0
        # Where it stopped short, if it did.
        self.last: Place | None = None
        self.scanned: Place | None = None

    def batches(self) -> Iterator[list[Selection]]:
        job, first = self.job, self.after[0]
        if job.authorization_id:
            found: Iterable[list[Selection]] = [access.of_authorizations([job.authorization_id], at=self.at)]
        else:
            found = islice(access.of_application(job.application_id, timezone.now, after=first - 1), BATCHES_A_PART)
        for count, batch in enumerate(found, start=1):
            if count == BATCHES_A_PART:
                self.scanned = (batch[-1].authorization_id or 0, 2**63)
            if not job.authorization_id and not job.details.get("requested"):
                batch = _in_bulk(job, batch)
            self.selections |= {each.authorization_id or 0: each for each in batch}
            yield [
                replace(each, holdings=[h for h in each.holdings if (each.authorization_id, h.id) >= self.after[:2]])
                if job.topic == Topic.USAGE
                else each
                for each in batch
                if (each.authorization_id or 0) <= self.until[0]
            ]

    def add(self, place: Place, entries: list[Entry]) -> bool:
        """False once there is no more room."""
        if not self.after < place <= self.until:
            return place <= self.until
        if self.size >= PART_BYTES:
            return False
        for entry in entries:
            if entry.path not in self.entries:
                self.entries[entry.path] = entry
                self.size += len(writer.entry_xml(entry))
        self.last = place
        return True

    def gather_usage(self, focus: Focus) -> bool:
        """Says whether it reached the end."""
        point: list[Entry] = []
        series: list[Entry] = []
        for entry in usage.entries(self.batches(), focus, self.query):
            if entry.resource == "UsagePoint":
                zone = self.zone_of(entry.place)
                point, series, family = [entry, usage.zone_entry(zone)], [], []
            elif entry.resource == "MeterReading":
                series = [entry]
                continue
            elif entry.resource == "ReadingType":
                series, family = [*series, entry], [*series, entry]
            elif entry.resource == "LocalTimeParameters":
                continue
            else:
                family = [*series, entry] if entry.resource == "IntervalBlock" else [entry]
            is_news = self.query.admits(max(each.updated_at for each in family or point))
            if is_news and not self.add(entry.place, [*point, *family]):
                return entry.place > self.until
        return True

    def zone_of(self, place: Place) -> str:
        return next(each.zone for each in self.selections[place[0]].holdings if each.id == place[1])

    def gather_customers(self) -> bool:
        for batch in self.batches():
            grouped: dict[str, list[Entry]] = {each.holder: [] for each in batch}
            for entry in customer.entries([batch], Focus(), Query()):
                grouped[entry.ids["RetailCustomer"]].append(entry)
            for each in batch:
                entries, place = grouped[each.holder], (each.authorization_id or 0, 0)
                if any(self.query.admits(entry.updated_at) for entry in entries) and not self.add(place, entries):
                    return place > self.until
        return True

    def disclose(self, personal: bool) -> None:
        """Records exactly the meters and days that this part holds."""
        sent: dict[str, dict[str, list[int]]] = {}
        for entry in self.entries.values():
            holder = entry.ids.get("RetailCustomer" if personal else "Subscription")
            if holder:
                times = sent.setdefault(holder, {}).setdefault(entry.ids.get("UsagePoint", ""), [])
                if isinstance(entry.content, usage.BlockContent):
                    times += (entry.content.readings.starts[0], entry.content.readings.end())
                elif entry.resource.endswith("Summary"):
                    times += entry.place[3:4] * 2
        held = []
        for each in (each for each in self.selections.values() if each.holder in sent):
            times_of = sent[each.holder]
            holdings = [
                one._replace(windows=[(min(times), max(times))] if (times := times_of.get(one.public_id, [])) else [])
                for one in each.holdings
                if personal or one.public_id in times_of
            ]
            held.append(replace(each, holdings=holdings))
        about = {"resource": "push", "correlation_id": f"msg_{self.job.public_id}"}
        disclosures.record(held, focus=Focus(), query=Query(), at=self.at, personal=personal, pushed=True, **about)


def data(job: Job, at: datetime) -> bytes | None:
    """The next part. The rest becomes a delivery of its own first, so that a retry repeats this part and no other."""
    horizon, part, personal = revisions.horizon(), _Part(job, at), job.topic == Topic.CUSTOMER
    point = job.details.get("usage_point")
    is_whole = (
        part.gather_customers() if personal else part.gather_usage(Focus(ids={"UsagePoint": point} if point else {}))
    )
    if (edge := part.scanned if is_whole else part.last) and edge < part.until:
        details = {name: value for name, value in job.details.items() if value is not None}
        with transaction.atomic():
            Delivery.objects.filter(pk=job.id).update(details=details | {"until": edge})
            rest = Owed(
                job.application_id, job.kind, job.topic, job.authorization_id, job.since, details | {"after": edge}
            )
            outbox.owe([rest], at=at)
    if not part.entries:
        return None
    part.disclose(personal)
    entries = sorted(part.entries.values(), key=lambda entry: entry.resource == "LocalTimeParameters")
    about: dict[str, Any] = {
        "path": _path(job),
        "title": "Green Button data",
        "family": CUSTOMER if personal else USAGE,
    }
    return b"".join(writer.feed(entries, updated_at=horizon, **about))


def _path(job: Job) -> str:
    if job.holder:
        return f"Batch/{'RetailCustomer' if job.topic == Topic.CUSTOMER else 'Subscription'}/{job.holder}"
    return f"Batch/{'BulkRetailCustomerInfo' if job.topic == Topic.CUSTOMER else 'Bulk'}/{job.client_id}"


def deletions(job: Job, at: datetime) -> bytes | None:
    """Each deleted entry under its own links, unless it has come back since."""
    entries, gone = [], content.encode("BatchItemInfo", {"operation": 3})
    for selection in access.of_authorizations([job.authorization_id or 0], at=at):
        for path in dict.fromkeys(job.details["paths"]):
            entry = Entry(selection.prefix + path, "Deleted", gone, at, at)
            ids = {name: value for name, value in entry.ids.items() if name != "Subscription"}
            if not any(usage.entries([[selection]], Focus(frozenset({entry.resource}), ids), Query())):
                entries.append(entry)
    return b"".join(writer.feed(entries, path=_path(job), title="Deletions", updated_at=at)) if entries else None

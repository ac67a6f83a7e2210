"""Cutting a feed into parts that are self-contained and of bounded size."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice

from django.utils import timezone

from custodian.api.messages.jobs import Job
from custodian.api.messages.subscribers import PUSH
from custodian.delivery.outbox import Topic
from espi import revisions
from espi.atom import writer
from espi.feeds import customer, usage
from espi.resources import NOWHERE, Entry, Focus, Place
from espi.selection import Query, Selection
from oauth import access, scope
from oauth.models import Subscription
from oauth.resources import method_of

# Bounds the time that a part takes to build when few authorizations have anything new.
BATCHES_A_PART = 25
_LAST = 2**63


def _in_bulk(job: Job, batch: list[Selection]) -> list[Selection]:
    """Those of an application's authorizations whose own subscription asks for this push."""
    found = Subscription.objects.filter(pk__in=[each.authorization_id for each in batch], usage_point="")
    wanted = {
        pk
        for pk, method, daily, granted in found.values_list("pk", "method", "daily", "authorization__scope")
        if method_of(method, job.notify_uri, job.batch_uri) == PUSH
        and daily == job.details.get("daily")
        and (job.delivers_in_bulk or scope.parse(granted).is_bulk)
    }
    return [each for each in batch if each.authorization_id in wanted]


class Part:
    """Gathers the entries between two places in a feed's order, each with its parents, until it is full."""

    def __init__(self, job: Job, query: Query, most_bytes: int, at: datetime) -> None:
        self.job = job
        self.query = query
        self.room = most_bytes
        self.at = at
        self.after = Place(*job.details.get("after", NOWHERE))
        self.until = Place(*job.details.get("until", [_LAST]))
        # A request names its own usage point, or none. Otherwise the subscription does.
        point = job.details.get("usage_point", job.usage_point)
        self.focus = Focus(ids={"UsagePoint": point} if point else {})
        self.entries: dict[str, Entry] = {}
        self.zones: dict[int, str] = {}
        self.last_added = self.after
        # Where it stopped short of `until`, if it did.
        self.edge: Place | None = None

    def gather(self) -> None:
        families = {Topic.USAGE: self.usage, Topic.CUSTOMER: self.customers, Topic.DELETION: self.deletions}
        for place, entries in families[Topic(self.job.topic)]():
            if place <= self.after:
                continue
            if place > self.until:
                self.edge = None
                return
            if self.room <= 0:
                self.edge = self.last_added
                return
            for entry in entries:
                if entry.path not in self.entries:
                    self.entries[entry.path] = entry
                    self.room -= len(writer.entry_xml(entry))
            self.last_added = place

    def batches(self) -> Iterator[list[Selection]]:
        job = self.job
        if job.authorization_id:
            found: Iterable[list[Selection]] = [access.of_authorizations([job.authorization_id], at=self.at)]
        else:
            remaining = access.of_application(job.application_id, timezone.now, after=self.after.authorization_id - 1)
            found = islice(remaining, BATCHES_A_PART)
        for count, batch in enumerate(found, start=1):
            scanned = Place(batch[-1].authorization_id or 0, _LAST) if batch else NOWHERE
            if count == BATCHES_A_PART and scanned < self.until:
                self.edge = scanned
            if not job.authorization_id and not job.details.get("requested"):
                batch = _in_bulk(job, batch)
            yield [each for each in batch if (each.authorization_id or 0) <= self.until.authorization_id]

    def unsent(self, batch: list[Selection]) -> list[Selection]:
        """Without the usage points that earlier parts have finished."""
        self.zones |= {holding.id: holding.zone for each in batch for holding in each.holdings}
        begun = (self.after.authorization_id, self.after.usage_point_id)
        return [
            replace(each, holdings=[held for held in each.holdings if (each.authorization_id, held.id) >= begun])
            for each in batch
        ]

    def usage(self) -> Iterator[tuple[Place, list[Entry]]]:
        """Each entry that is news, with its parents."""
        point: list[Entry] = []
        series: list[Entry] = []
        for entry in usage.entries(map(self.unsent, self.batches()), self.focus, self.query):
            match entry.resource:
                case "UsagePoint":
                    point = [entry, usage.zone_entry(self.zones[entry.place.usage_point_id])]
                    news = [entry]
                case "MeterReading":
                    series = [entry]
                    continue
                case "ReadingType":
                    news = series = [*series, entry]
                case "IntervalBlock":
                    news = [*series, entry]
                case "LocalTimeParameters":
                    continue
                case _:
                    news = [entry]
            if entry.span or self.query.admits(max(each.updated_at for each in news)):
                yield entry.place, [*point, *news]

    def customers(self) -> Iterator[tuple[Place, list[Entry]]]:
        """Each customer of whom anything is news, whole."""
        for batch in self.batches():
            grouped: dict[Place, list[Entry]] = {}
            for entry in customer.entries([batch], Focus(), Query()):
                grouped.setdefault(entry.place, []).append(entry)
            for place, entries in grouped.items():
                if any(self.query.admits(entry.updated_at) for entry in entries):
                    yield place, entries

    def deletions(self) -> Iterator[tuple[Place, list[Entry]]]:
        # A subscription's period is for notifications: those of two revisions may have merged.
        query = self.query if self.job.details.get("requested") else Query(updated_min=self.query.updated_min)
        restored_at = revisions.last_restore()
        for batch in self.batches():
            for entry in usage.deleted(batch, self.focus, query, restored_at):
                yield entry.place, [entry]

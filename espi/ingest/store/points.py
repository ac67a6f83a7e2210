"""Finding, locking and creating the usage points that a file names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import starmap

from django.conf import settings
from django.db.models import Q

from espi import codes, localtime, sql
from espi.ingest import known
from espi.ingest.known import customer_named as customer_named
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store import agreements, blocks, installations, series, zones
from espi.ingest.values import Point
from espi.models import CustomerAgreement, RetailCustomer, UsagePoint
from espi.models.base import new_public_id
from espi.revisions import Writing

_NAMING_LOCK = 0x45535049
_LONGEST_REFERENCE = 500
_UNKNOWN_LISTED = 20


@dataclass(slots=True)
class Row:
    id: int
    public_id: str
    reference: str
    source: str
    listed: bool
    service: int | None
    zone: str
    zone_assumed: bool
    zone_rules: str = ""
    service_point: str = ""
    # Bits of `Sent`.
    sent: int = 0


_COLUMNS = ", ".join(f"p.{each.name}" for each in fields(Row))


def lock_naming() -> None:
    """Held by whoever creates usage points or customers, so that two files cannot each create the same one."""
    sql.rows("SELECT pg_advisory_xact_lock(%s)", _NAMING_LOCK)


def lock(ids: Sequence[int]) -> dict[int, Row]:
    query = f"SELECT {_COLUMNS} FROM espi_usagepoint p WHERE id = ANY(%s::bigint[]) ORDER BY id FOR NO KEY UPDATE"
    return {row.id: row for row in starmap(Row, sql.rows(query, sql.integers(ids)))}


def by_reference(references: Sequence[str]) -> dict[str, Row]:
    """By any of their numbers."""
    return {number: Row(*columns) for number, columns in known.by_number(references, _COLUMNS).items()}


def note_sent(rows: Iterable[Row], how: int) -> None:
    how = int(how)
    if news := [row for row in rows if row.sent & how != how]:
        query = "UPDATE espi_usagepoint SET sent = sent | %s WHERE id = ANY(%s::bigint[])"
        sql.rows(query, how, sql.integers(row.id for row in news))
        for row in news:
            row.sent |= how


def tail(source: str) -> str:
    return source.rpartition("/")[2]


def is_distinctive(source: str) -> bool:
    """Whether a link names one meter in the world. Many downloads call theirs UsagePoint/1."""
    return len(tail(source).lstrip("#0")) >= 4


def identity(source: str) -> str:
    # One meter appears under each subscription that covers it.
    return re.sub(r"^(Batch/)?Subscription/[^/]+/", "", source) if is_distinctive(source) else source


def _name_of(point: Point) -> str:
    if point.reference:
        return point.reference
    return tail(point.source) if is_distinctive(point.source) else point.source


def service_of(point: Point) -> int | None:
    if point.service is not None:
        return point.service
    services = {codes.service_of(each.reading_type) for each in point.series} - {None}
    return services.pop() if len(services) == 1 else None


class Matcher:
    def __init__(self, options: Options, customer: RetailCustomer | None, report: Report) -> None:
        self.options = options
        self.customer = customer
        self.report = report

    def name(self, points: Sequence[Point]) -> None:
        """Applies --meter."""
        if not self.options.meter:
            return
        if len(points) > 1:
            raise Refused(f"--meter names one meter, but the file has {len(points)}", line=points[1].line)
        for point in points:
            if point.reference not in ("", self.options.meter):
                if len({row.id for row in by_reference([point.reference, self.options.meter]).values()}) == 2:
                    cause = f"the file is about the meter {point.reference}, and --meter names another"
                    raise Refused(cause, line=point.line)
                self.report.warn(f"the file's meter {point.reference} was stored as {self.options.meter}")
            point.reference = self.options.meter

    def find(self, points: Sequence[Point]) -> dict[Point, int]:
        """The ids of those that are stored."""
        if self.options.meter:
            self.name([point for point in points if not point.stored_id])
        found = {point: point.stored_id for point in points if point.stored_id}
        for batch in sql.batched((point for point in points if point.reference and not point.stored_id), 10_000):
            ids = known.by_number((point.reference for point in batch), "p.id")
            found |= {point: ids[point.reference][0] for point in batch if point.reference in ids}
        for batch in sql.batched((point for point in points if not (point.reference or point.stored_id)), 1000):
            found |= self.by_link(batch)
        return found

    def by_link(self, points: list[Point]) -> dict[Point, int]:
        sources = [point.source for point in points if point.source]
        tails = [tail(source) for source in sources]
        wanted = Q(source__in=[identity(source) for source in sources]) & ~Q(source="")
        wanted |= Q(public_id__in=tails)
        stays = installations.of_meters(tails)
        numbered = {number: [pk] for number, [pk] in known.by_number(tails, "p.id").items()}
        numbered |= {number: [stay.point_id for stay in some] for number, some in stays.items()}
        wanted |= Q(pk__in=[pk for some in numbered.values() for pk in some], listed=True)
        listed: dict[int, UsagePoint] = {}
        by_source: dict[str, list[UsagePoint]] = defaultdict(list)
        by_tail: dict[str, list[UsagePoint]] = defaultdict(list)
        for row in UsagePoint.objects.filter(wanted).prefetch_related("agreements").order_by("pk"):
            by_source[row.source].append(row)
            # Our own export, imported for someone else, is a copy.
            if self.may_write(row):
                by_tail[row.public_id].append(row)
            if row.listed:
                listed[row.pk] = row
        for number, point_ids in numbered.items():
            # A meter may have stood at several.
            rows = [listed[pk] for pk in point_ids if pk in listed and listed[pk].public_id != number]
            by_tail[number] += ([row for row in rows if self.is_theirs(row)] or rows)[-1:]
        found = {}
        for point in points:
            if point.source:
                rows = by_source[identity(point.source)] or by_tail[tail(point.source)]
                if not is_distinctive(point.source):
                    rows = [row for row in rows if self.may_write(row)]
            elif self.customer:
                rows = list(UsagePoint.objects.filter(agreements__customer=self.customer).distinct())
            else:
                raise Refused("the file does not say which meter it is about", option="--customer or --meter")
            if chosen := self._only_fit(point, rows):
                found[point] = chosen.pk
        return found

    def _only_fit(self, point: Point, rows: list[UsagePoint]) -> UsagePoint | None:
        service = service_of(point)
        rows = [row for row in rows if service is None or row.service in (None, service)]
        rows = [row for row in rows if self.is_theirs(row)] or rows
        if len(rows) > 1:
            cause = f"the file fits {len(rows)} stored meters ({', '.join(row.reference for row in rows[:5])})"
            raise Refused(cause, line=point.line, option="--meter" if self.customer else "--customer or --meter")
        return rows[0] if rows else None

    def is_theirs(self, row: UsagePoint) -> bool:
        if not self.customer:
            return False
        return any(each.customer_id == self.customer.pk for each in row.agreements.all())

    def may_write(self, row: UsagePoint) -> bool:
        return not self.customer or self.is_theirs(row) or not row.agreements.all()

    def match(self, points: Sequence[Point], write: Writing) -> dict[Point, Row]:
        """Every point's locked row. Unknown meters that the operator skips are left out."""
        found = self.find(points)
        if len(found) < len(points):
            lock_naming()
            found = self.find(points)
        new = [point for point in points if point not in found]
        if not self.customer and (unknown := [point for point in new if point.reference]):
            self.unknown(unknown)
            new = [point for point in new if not point.reference]
        found |= self.create(new, write)
        rows = lock(list(found.values()))
        if len(rows) < len(set(found.values())):
            raise Refused("a usage point was deleted while the file was being read; import it again")
        follow_rules(rows.values(), write)
        matched = {point: rows[found[point]] for point in points if point in found}
        for point, row in matched.items():
            self.learn(point, row, write)
        self.report.count("usage_points", "unchanged", len(rows) - len(new))
        self.assign(matched, write)
        return matched

    def unknown(self, points: list[Point]) -> None:
        self.report.unknown_meters += [point.reference for point in points]
        listed = ", ".join(point.reference for point in points[:_UNKNOWN_LISTED])
        if len(points) > _UNKNOWN_LISTED:
            listed += " and more"
        cause = f"{len(points):,} unknown meter{'s' * (len(points) > 1)} ({listed})"
        if not self.options.skip_unknown_meters:
            option = "import_customers or --customer to add them, or --skip-unknown-meters"
            raise Refused(f"the file names {cause}", line=points[0].line, option=option)
        self.report.warn(f"the rows of {cause} were left out", points[0].line)

    def create(self, points: list[Point], write: Writing) -> dict[Point, int]:
        rows = []
        names = [_name_of(point) for point in points]
        taken = set(by_reference(names)) if points else set()
        for point, name in zip(points, names, strict=True):
            public_id = new_public_id()
            reference = name if name and name not in taken else f"{name} {public_id}".strip()
            taken.add(reference)
            zone = point.zone or settings.CUSTODIAN_TIME_ZONE
            if not point.zone and (point.series or point.summaries):
                self.report.warn(f"the file names no time zone, so the utility's own ({zone}) is used; see --timezone")
            if len(reference) > _LONGEST_REFERENCE:
                cause = f"a meter's reference or link is over {_LONGEST_REFERENCE} characters long"
                raise Refused(cause, line=point.line)
            row = UsagePoint(
                public_id=public_id,
                reference=reference,
                source=identity(point.source),
                listed=bool(point.reference),
                service=service_of(point),
                zone=zone,
                zone_assumed=not point.zone,
                sandbox=bool(self.customer and self.customer.sandbox),
                **write.new(),
            )
            rows.append(row)
        insert(rows, write)
        self.report.count("usage_points", "added", len(rows))
        if rows and not self.customer:
            self.report.warn("new usage points belong to no customer yet; see --customer and import_customers")
        return {point: row.pk for point, row in zip(points, rows, strict=True)}

    def learn(self, point: Point, row: Row, write: Writing) -> None:
        """Fills in what was not known of a stored usage point."""
        if row.service is None:
            name_service(row, service_of(point), write)
        elif point.series and point.series[0].from_table and point.service not in (None, row.service):
            stored, sent = (codes.service_name(each).lower() for each in (row.service, point.service))
            raise Refused(f"the meter {row.reference} measures {stored}, not {sent}", line=point.line)
        if point.zone and row.zone_assumed:
            rezone(row, point.zone, write)
        if point.source and not row.source and self.options.meter:
            UsagePoint.objects.filter(pk=row.id).update(source=identity(point.source))

    def assign(self, matched: dict[Point, Row], write: Writing) -> None:
        """Gives the customer the usage points that were never anyone's, and refuses those that are another's."""
        if not self.customer:
            return
        tenants: dict[int, set[int]] = defaultdict(set)
        held = CustomerAgreement.objects.filter(usage_point__in=[row.id for row in matched.values()])
        for point_id, customer_id in held.values_list("usage_point", "customer"):
            tenants[point_id].add(customer_id)
        for point, row in matched.items():
            if not tenants[row.id]:
                tenants[row.id].add(self.customer.pk)
                title = point.agreement.get("title", "")
                self.customer.agreements.create(
                    usage_point_id=row.id, title=title, widened_id=write.revision_id, **write.new()
                )
                write.changed(row.id, "CustomerAgreement")
            elif self.customer.pk not in tenants[row.id]:
                option = "--meter to give this one a new reference, or import_customers to record a move"
                raise Refused(f"the meter {row.reference} is another customer's", line=point.line, option=option)


def insert(new: list[UsagePoint], write: Writing) -> None:
    for zone in {row.zone for row in new}:
        zones.remember_rules(zone)
    for row in new:
        row.zone_rules = localtime.rules_digest(row.zone)
        row.latest_revision_id = write.revision_id
    for row in UsagePoint.objects.bulk_create(new, batch_size=2000):
        write.changed(row.pk, "UsagePoint")


def name_service(row: Row, service: int | None, write: Writing) -> None:
    if service is not None and service != row.service:
        row.service = service
        UsagePoint.objects.filter(pk=row.id).update(service=service, revision_id=write.revision_id)
        write.changed(row.id, "UsagePoint")
        # Consent goes by service, so what is stored may now be in someone's view.
        for target in series.load([row.id])[row.id]:
            blocks.redate(target, write)


def rezone(row: Row, zone: str, write: Writing) -> None:
    """Names a usage point's zone. Its blocks and its tenants' dates go to the new midnights."""
    follow_rules([row], write)
    stored = UsagePoint.objects.filter(pk=row.id)
    stored.update(zone_assumed=False)
    row.zone_assumed = False
    if zone == row.zone:
        return
    row.zone = zone
    row.zone_rules = localtime.rules_digest(zone)
    zones.remember_rules(zone)
    stored.update(zone=zone, zone_rules=row.zone_rules, revision_id=write.revision_id)
    write.changed(row.id, "UsagePoint")
    blocks.recut(row.id, zone, write)
    agreements.follow_zone([row.id], zone, write)
    installations.follow_zone([row.id], zone, write)


def follow_rules(rows: Iterable[Row], write: Writing) -> None:
    """Brings locked usage points under this process's zone rules, as each must be before it is written to."""
    behind: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row in rows:
        if row.zone_rules != (digest := localtime.rules_digest(row.zone)):
            behind[row.zone, row.zone_rules].append(row.id)
            row.zone_rules = digest
    for (zone, earlier_digest), point_ids in behind.items():
        zones.follow_rules(point_ids, zone, earlier_digest, write)

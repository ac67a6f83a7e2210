"""Storing the roster. It adds and corrects; a row or a cell that is absent removes nothing."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

from django.conf import settings
from django.db import IntegrityError, transaction
from django.db.models import Q
from django.db.models.functions import Lower

from espi import codes, sql
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store import agreements, customers, installations, occupancy, points
from espi.ingest.store.exchanges import ExchangesWriter
from espi.ingest.tenancies import Move, Tenancy
from espi.models import CustomerAgreement, RetailCustomer, UsagePoint
from espi.revisions import Writing
from espi.selection import intersect, period

ROWS_AT_ONCE = 2000
_TOWN_ROLES = {"name": "city", "stateOrProvince": "state"}


def store(tenancies: Iterable[Tenancy], options: Options, write: Writing, report: Report) -> None:
    points.lock_naming()
    writer = RosterWriter(options, write, report)
    remaining = iter(tenancies)
    first = list(islice(remaining, 1))
    rows: Iterable[Tenancy] = chain(first, remaining)
    if first and first[0].exchange:
        # Any row may tell where another's meter stands.
        rows = writer.exchanges.store(list(rows))
    for batch in sql.batched(rows, ROWS_AT_ONCE):
        writer.store(batch)
        write.flush()
    writer.finish()


def set_languages(by_account: dict[str, str]) -> None:
    """No feed holds a language, so it takes no revision and no third party is told."""
    for language in set(by_account.values()):
        accounts = [account for account, theirs in by_account.items() if theirs == language]
        for some in sql.batched(accounts, ROWS_AT_ONCE):
            speakers = RetailCustomer.objects.filter(account__in=some, sandbox=False)
            speakers.exclude(roster_language=language).update(roster_language=language)


def _address(text: dict[str, str]) -> dict[str, Any]:
    address: dict[str, Any] = {}
    if "address" in text:
        address["streetDetail"] = {"addressGeneral": text["address"]}
    if town := {element: text[role] for element, role in _TOWN_ROLES.items() if role in text}:
        address["townDetail"] = town
    if "postal_code" in text:
        address["postalCode"] = text["postal_code"]
    return address


def _edge(name: str, move: Move | None, zone: str) -> dict[str, int | None]:
    """The fields for a start or an end. A local time is kept as well, since the zone may yet change."""
    if not move:
        return {}
    return {name: move.instant(zone), f"{name}_clock": move.clock if move.offset is None else None}


def _details(row: Tenancy, zone: str) -> dict[str, Any]:
    """What the row says, by the names of a CustomerAgreement's fields."""
    details: dict[str, Any] = _edge("start", row.move_in, zone) | _edge("end", row.move_out, zone)
    if row.has_no_end:
        details |= {"end": None, "end_clock": None}
    if address := _address(row.text):
        details["address"] = address
    return details


def _claim(unclaimed: list[Any], account: str, email: str | None) -> RetailCustomer | None:
    """Takes the login whose username is the account number, or else the only one with the address."""
    fits = [each for each in unclaimed if each.user and each.user.get_username() == account]
    if not fits and email:
        fits = [each for each in unclaimed if each.lower_email == email.lower()]
    if len(fits) != 1:
        return None
    unclaimed.remove(fits[0])
    return fits[0]


class _Letting(NamedTuple):
    row: Tenancy
    meter: points.Row
    customer: RetailCustomer


class RosterWriter:
    def __init__(self, options: Options, write: Writing, report: Report) -> None:
        self.options = options
        self.write = write
        self.report = report
        # A move-in may stand above the move-out that makes room for it.
        self.waiting: list[tuple[Tenancy, CustomerAgreement]] = []
        self.exchanges = ExchangesWriter(options, write, report)
        # By usage point and customer. Where there have been several meters, several rows may be one tenancy's.
        self.exchanged: dict[tuple[int, RetailCustomer], list[Tenancy]] = defaultdict(list)

    def store(self, rows: list[Tenancy]) -> None:
        accounts = self.customers(rows)
        rows = [row for row in rows if row.meter]
        meters = self.points_of(rows)
        stays = installations.at_points({meter.id for meter in meters})
        lettings = []
        for row, meter in zip(rows, meters, strict=True):
            customer = accounts[row.text["account"]]
            if len(stays[meter.id]) > 1 or any(each.meter != meter.reference for each in stays[meter.id]):
                self.exchanged[meter.id, customer].append(row)
            else:
                lettings.append(_Letting(row, meter, customer))
        self.let(lettings)

    def held_at(self, point_ids: set[int]) -> dict[int, list[CustomerAgreement]]:
        """With the tenancies that are yet to come from a usage point that is being joined."""
        homes = {old: new for old, new in self.exchanges.joins.waiting_at().items() if new in point_ids}
        held: dict[int, list[CustomerAgreement]] = defaultdict(list)
        for agreement in CustomerAgreement.objects.filter(usage_point__in=[*point_ids, *homes]):
            held[homes.get(agreement.usage_point_id, agreement.usage_point_id)].append(agreement)
        return held

    def let_exchanged(self) -> None:
        for batch in sql.batched(sorted(self.exchanged.items(), key=lambda each: each[0][0]), ROWS_AT_ONCE):
            meters = points.lock([point_id for (point_id, _), _ in batch])
            stays = installations.at_points(meters)
            held = self.held_at(set(meters))
            lettings = []
            for (point_id, customer), rows in batch:
                meter = meters[point_id]
                theirs = [agreements.period_of(each) for each in held[point_id] if each.customer_id == customer.pk]
                is_news = point_id in self.exchanges.exchanged_ids
                rows = occupancy.without_exchanges(rows, stays[point_id], theirs, meter.zone, is_news=is_news)
                lettings += [_Letting(row, meter, customer) for row in rows]
            self.let(sorted(lettings, key=lambda each: each.row.line))

    def let(self, lettings: list[_Letting]) -> None:
        held = self.held_at({each.meter.id for each in lettings})
        new: list[tuple[Tenancy, CustomerAgreement]] = []
        for row, meter, customer in lettings:
            details = _details(row, meter.zone)
            start, end = period(details.get("start"), details.get("end"))
            if start >= end:
                raise Refused("the move-out is not after the move-in", line=row.line)
            overlapping = [each for each in held[meter.id] if intersect(agreements.period_of(each), (start, end))]
            if theirs := [each for each in overlapping if each.customer_id == customer.pk]:
                self.amend(row, max(theirs, key=agreements.period_of), details)
                continue
            agreement = CustomerAgreement(customer=customer, usage_point_id=meter.id, **details, **self.write.new())
            agreement.widened_id = self.write.revision_id
            self.write.changed(meter.id, "CustomerAgreement")
            self.report.count("agreements", "added")
            if overlapping:
                self.waiting.append((row, agreement))
            else:
                new.append((row, agreement))
            held[meter.id].append(agreement)
        try:
            with transaction.atomic():
                CustomerAgreement.objects.bulk_create([agreement for _, agreement in new])
        except IntegrityError:
            self.waiting += new

    def amend(self, row: Tenancy, agreement: CustomerAgreement, details: dict[str, Any]) -> None:
        differs = agreements.differs(agreement, details)
        if not agreement.pk:
            if differs:
                cause = "an earlier row gives this account and meter other dates or another address"
                raise Refused(cause, line=row.line)
            return
        self.report.count("agreements", "corrected" if differs else "unchanged")
        try:
            agreements.amend(agreement, details, self.write)
        except Refused:
            agreement.refresh_from_db()
            self.waiting.append((row, agreement))

    def finish(self) -> None:
        self.let_exchanged()
        self.let_waiting()
        self.exchanges.joins.finish()
        exchanged_ids = self.exchanges.exchanged_ids | {point_id for point_id, _ in self.exchanged}
        for point_ids in sql.batched(sorted(exchanged_ids), ROWS_AT_ONCE):
            occupancy.number_tenancies(point_ids, self.write)

    def let_waiting(self) -> None:
        """Stores the rows that had to wait, in their meters' zones as the whole roster gives them."""
        meters = points.lock([agreement.usage_point_id for _, agreement in self.waiting])
        for row, agreement in self.waiting:
            details = _details(row, meters[agreement.usage_point_id].zone)
            try:
                if agreement.pk:
                    agreement.refresh_from_db()
                    agreements.amend(agreement, details, self.write)
                else:
                    for name, value in details.items():
                        setattr(agreement, name, value)
                    agreements.save(agreement)
            except Refused as refusal:
                raise Refused(refusal.cause, line=row.line) from refusal

    def customers(self, rows: list[Tenancy]) -> dict[str, RetailCustomer]:
        said: dict[str, dict[str, Any]] = {}
        for row in rows:
            details = said.setdefault(row.text["account"], {"account": row.text["account"]})
            for name in row.text.keys() & {"name", "email", "language"}:
                if details.setdefault(name, row.text[name]) != row.text[name]:
                    self.report.warn(f"rows of one account differ in its {name}; the first was kept", row.line)
            language = row.text.get("language")
            if language and language not in dict(settings.LANGUAGES):
                self.report.warn(f"the language {language!r} is not offered, so English stands in for it", row.line)
        languages = {account: details.pop("language", "") for account, details in said.items()}
        found = RetailCustomer.objects.filter(sandbox=False).in_bulk(said, field_name="account")
        emails = [
            details["email"].lower() for account, details in said.items() if account not in found and "email" in details
        ]
        # A login made by add_customer has no account number yet.
        logins = RetailCustomer.objects.filter(account=None, sandbox=False).annotate(lower_email=Lower("email"))
        unclaimed = list(logins.filter(Q(user__username__in=said) | Q(lower_email__in=emails)).select_related("user"))
        new = []
        other_languages = {}
        for account, details in said.items():
            if customer := found.get(account) or _claim(unclaimed, account, details.get("email")):
                found[account] = customer
                changed = customers.amend(customer, details, self.write)
                if languages[account] not in ("", customer.roster_language):
                    other_languages[account] = languages[account]
                    changed = True
                self.report.count("customers", "corrected" if changed else "unchanged")
            else:
                new.append(RetailCustomer(**details, roster_language=languages[account], **self.write.new()))
        set_languages(other_languages)
        self.report.count("customers", "added", len(new))
        return found | {str(each.account): each for each in RetailCustomer.objects.bulk_create(new)}

    def points_of(self, rows: list[Tenancy]) -> list[points.Row]:
        """Each row's usage point, locked."""
        rows = occupancy.with_reused_meters_placed(rows)
        meters = self.meters([row for row in rows if not row.point_id])
        placed = self._locked([row.point_id for row in rows if row.point_id])
        counted_ids = {each.id for each in meters.values()}
        uncounted = placed.keys() - counted_ids
        self.report.count("usage_points", "unchanged", sum(pk not in self.exchanges.added_ids for pk in uncounted))
        for row in rows:
            if row.point_id:
                self._learn(placed[row.point_id], row)
        return [placed.get(row.point_id or meters[row.meter].id) or meters[row.meter] for row in rows]

    def meters(self, rows: list[Tenancy]) -> dict[str, points.Row]:
        """For rows that name their usage point by one number."""
        first_rows: dict[str, Tenancy] = {}
        for row in rows:
            first_rows.setdefault(row.meter, row)
        known = {number: each.id for number, each in points.by_reference(list(first_rows)).items()}
        new = [self._new_meter(row) for reference, row in first_rows.items() if reference not in known]
        points.insert(new, self.write)
        self.report.count("usage_points", "added", len(new))
        unchanged = {pk for pk in known.values() if pk not in self.exchanges.added_ids}
        self.report.count("usage_points", "unchanged", len(unchanged))
        point_ids = known | {point.reference: point.pk for point in new}
        locked = self._locked(list(point_ids.values()))
        meters = {number: locked[pk] for number, pk in point_ids.items()}
        for row in rows:
            self._learn(meters[row.meter], row)
        return meters

    def _locked(self, point_ids: list[int]) -> dict[int, points.Row]:
        locked = points.lock(point_ids)
        points.follow_rules(locked.values(), self.write)
        self._list([each.id for each in locked.values() if not each.listed])
        return locked

    def _list(self, point_ids: list[int]) -> None:
        """A reference that the utility has named is served as the meter's number, where a tenancy has no other."""
        UsagePoint.objects.filter(pk__in=point_ids).update(listed=True)
        unnumbered = CustomerAgreement.objects.filter(usage_point__in=point_ids, serial_number="")
        for point_id in unnumbered.values_list("usage_point", flat=True):
            self.write.changed(point_id, "CustomerAgreement")
        if unnumbered.exists():
            unnumbered.update(revision_id=self.write.revision_id)

    def _new_meter(self, row: Tenancy) -> UsagePoint:
        zone = row.zone or self.options.timezone
        return UsagePoint(
            reference=row.text["meter"],
            listed=True,
            service=row.service,
            zone=zone or settings.CUSTODIAN_TIME_ZONE,
            zone_assumed=not zone,
            **self.write.new(),
        )

    def _learn(self, meter: points.Row, row: Tenancy) -> None:
        if row.service is not None and meter.service not in (None, row.service):
            cause = f"the meter {meter.reference} measures {codes.service_name(meter.service).lower()}"
            raise Refused(f"{cause}, not {row.text['commodity']}", line=row.line)
        points.name_service(meter, row.service, self.write)
        if meter.zone_assumed and (zone := row.zone or self.options.timezone):
            points.rezone(meter, zone, self.write)
        elif row.zone and row.zone != meter.zone:
            points.rezone(meter, row.zone, self.write)

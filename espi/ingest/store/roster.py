"""Storing the roster. It adds and corrects; a row or a cell that is absent removes nothing."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from django.conf import settings
from django.db import IntegrityError, transaction
from django.db.models import Q
from django.db.models.functions import Lower

from espi import codes, sql
from espi.ingest import wallclock
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store import customers, points
from espi.ingest.tenancies import Move, Tenancy
from espi.models import CustomerAgreement, RetailCustomer, UsagePoint
from espi.revisions import Writing
from espi.selection import intersect, period

ROWS_AT_ONCE = 2000


def store(tenancies: Iterable[Tenancy], options: Options, write: Writing, report: Report) -> None:
    points.lock_naming()
    writer = RosterWriter(options, write, report)
    for batch in sql.batched(tenancies, ROWS_AT_ONCE):
        writer.store(batch)
        write.flush()
    # A move-in may stand above the move-out that makes room for it.
    for row, agreement, details in writer.waiting:
        try:
            customers.amend(agreement, details, write) if agreement.pk else customers.save(agreement)
        except Refused as refusal:
            raise Refused(refusal.cause, line=row.line) from refusal


def _address(text: dict[str, str]) -> dict[str, Any]:
    town = {name: text[role] for name, role in (("name", "city"), ("stateOrProvince", "state")) if role in text}
    parts = {"streetDetail": "address" in text and {"addressGeneral": text["address"]}, "townDetail": town}
    return {name: part for name, part in (parts | {"postalCode": text.get("postal_code")}).items() if part}


def _instant(moment: Move, zone: str) -> int:
    return wallclock.instants(zone, moment.clock)[0] if moment.offset is None else moment.clock - moment.offset


class RosterWriter:
    def __init__(self, options: Options, write: Writing, report: Report) -> None:
        self.options, self.write, self.report = options, write, report
        self.waiting: list[tuple[Tenancy, CustomerAgreement, dict[str, Any]]] = []

    def store(self, rows: list[Tenancy]) -> None:
        accounts = self.customers(rows)
        rows = [row for row in rows if "meter" in row.text]
        meters = self.meters(rows)
        held: dict[int, list[CustomerAgreement]] = defaultdict(list)
        for agreement in CustomerAgreement.objects.filter(usage_point__in=[each.id for each in meters.values()]):
            held[agreement.usage_point_id].append(agreement)
        new: list[tuple[Tenancy, CustomerAgreement]] = []
        for row in rows:
            meter, customer = meters[row.text["meter"]], accounts[row.text["account"]]
            dates = (("start", row.move_in), ("end", row.move_out))
            details: dict[str, Any] = {name: _instant(moment, meter.zone) for name, moment in dates if moment}
            span = period(details.get("start"), details.get("end"))
            if span[0] >= span[1]:
                raise Refused("the move-out is not after the move-in", line=row.line)
            details |= {"address": address} if (address := _address(row.text)) else {}
            theirs = [each for each in held[meter.id] if each.customer_id == customer.pk]
            same = [each for each in theirs if intersect(period(each.start, each.end), span)]
            if same:
                self.amend(row, max(same, key=lambda each: period(each.start, each.end)), details)
                continue
            agreement = CustomerAgreement(customer=customer, usage_point_id=meter.id, **details, **self.write.new())
            agreement.widened_id = self.write.revision_id
            self.write.changed(meter.id, "CustomerAgreement")
            self.report.count("agreements", "added")
            if any(intersect(period(each.start, each.end), span) for each in held[meter.id]):
                self.waiting.append((row, agreement, {}))
            else:
                new.append((row, agreement))
            held[meter.id].append(agreement)
        try:
            with transaction.atomic():
                CustomerAgreement.objects.bulk_create([agreement for _, agreement in new])
        except IntegrityError:
            self.waiting += [(row, agreement, {}) for row, agreement in new]

    def amend(self, row: Tenancy, agreement: CustomerAgreement, details: dict[str, Any]) -> None:
        differs = any(getattr(agreement, name) != value for name, value in details.items())
        if not agreement.pk:
            if differs:
                raise Refused(
                    "an earlier row gives this account and meter other dates or another address", line=row.line
                )
            return
        self.report.count("agreements", "corrected" if differs else "unchanged")
        try:
            customers.amend(agreement, details, self.write)
        except Refused:
            agreement.refresh_from_db()
            self.waiting.append((row, agreement, details))

    def customers(self, rows: list[Tenancy]) -> dict[str, RetailCustomer]:
        said: dict[str, dict[str, Any]] = {}
        for row in rows:
            details = said.setdefault(row.text["account"], {"account": row.text["account"]})
            for name in row.text.keys() & {"name", "email"}:
                if details.setdefault(name, row.text[name]) != row.text[name]:
                    self.report.warn(f"rows of one account differ in its {name}; the first was kept", row.line)
        found = RetailCustomer.objects.filter(sandbox=False).in_bulk(said, field_name="account")
        emails = [
            details["email"].lower() for account, details in said.items() if account not in found and "email" in details
        ]
        # A login made by add_customer has no account number yet.
        logins = RetailCustomer.objects.filter(account=None, sandbox=False).annotate(address_of=Lower("email"))
        unclaimed = list(logins.filter(Q(user__username__in=said) | Q(address_of__in=emails)).select_related("user"))
        new = []
        for account, details in said.items():
            if account not in found and unclaimed:
                fits = [each for each in unclaimed if each.user and each.user.get_username() == account]
                fits = fits or [each for each in unclaimed if each.address_of == details.get("email", "?").lower()]
                if len(fits) == 1:
                    found[account] = unclaimed.pop(unclaimed.index(fits[0]))
            if account in found:
                changed = customers.amend(found[account], details, self.write)
                self.report.count("customers", "corrected" if changed else "unchanged")
            else:
                new.append(RetailCustomer(**details, **self.write.new()))
        self.report.count("customers", "added", len(new))
        return found | {str(each.account): each for each in RetailCustomer.objects.bulk_create(new)}

    def meters(self, rows: list[Tenancy]) -> dict[str, points.Row]:
        first = {row.text["meter"]: row for row in reversed(rows)}
        known = points.by_reference(list(first))
        new = []
        for reference, row in reversed(first.items()):
            if reference not in known:
                zone = row.zone or self.options.timezone
                new.append(UsagePoint(reference=reference, listed=True, service=row.service, **self.write.new()))
                new[-1].zone, new[-1].zone_assumed = zone or settings.CUSTODIAN_TIME_ZONE, not zone
                new[-1].latest_revision_id = self.write.revision_id
        for point in UsagePoint.objects.bulk_create(new):
            self.write.changed(point.pk, "UsagePoint")
        self.report.count("usage_points", "added", len(new))
        self.report.count("usage_points", "unchanged", len(known))
        locked = points.lock([*(each.id for each in known.values()), *(point.pk for point in new)])
        meters = {each.reference: each for each in locked.values()}
        UsagePoint.objects.filter(pk__in=[each.id for each in known.values() if not each.listed]).update(listed=True)
        for row in rows:
            meter = meters[row.text["meter"]]
            if row.service is not None and meter.service not in (None, row.service):
                cause = f"the meter {meter.reference} measures {codes.service_name(meter.service).lower()}"
                raise Refused(f"{cause}, not {row.text['commodity']}", line=row.line)
            points.name_service(meter, row.service, self.write)
            if row.zone and (meter.zone_assumed or meter.zone != row.zone):
                points.rezone(meter, row.zone, self.write)
        return meters

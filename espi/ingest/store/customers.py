"""Storing personal details and tenancies."""

from typing import Any

from django.db import IntegrityError, transaction

from espi.ingest.options import Options
from espi.ingest.report import Conflict, Refused, Report
from espi.ingest.store import blocks, points, series
from espi.ingest.values import Person
from espi.models import CustomerAgreement, RetailCustomer
from espi.revisions import Writing
from espi.selection import ALWAYS, period
from espi.series import Span


def amend(row: RetailCustomer | CustomerAgreement, details: dict[str, Any], write: Writing) -> bool:
    """Sets fields of a customer or an agreement, and says whether any differed."""
    changed = {name: value for name, value in details.items() if getattr(row, name) != value}
    if not changed:
        return False
    if isinstance(row, CustomerAgreement):
        was, now = period(row.start, row.end), period(changed.get("start", row.start), changed.get("end", row.end))
        if now[0] < was[0] or now[1] > was[1]:
            changed["widened_id"] = write.revision_id
    else:
        for point_id in row.agreements.values_list("usage_point", flat=True):
            write.changed(point_id, "Customer")
    for name, value in (changed | {"revision_id": write.revision_id}).items():
        setattr(row, name, value)
    save(row)
    if isinstance(row, CustomerAgreement):
        write.changed(row.usage_point_id, "CustomerAgreement")
        if now != was:
            _moved(row, was, now, write)
    return True


def _moved(row: CustomerAgreement, was: Span, now: Span, write: Writing) -> None:
    lost = [span for span in ((was[0], min(now[0], was[1])), (max(now[1], was[0]), was[1])) if span[0] < span[1]]
    for span in lost or [(0, 0)]:
        write.changed(row.usage_point_id, "Move", span, agreement_id=row.pk)
    # The day of the move is now cut elsewhere, which to a reader is a correction.
    for edge in set(now) - set(was) - set(ALWAYS) if lost else ():
        for target in series.load([row.usage_point_id])[row.usage_point_id]:
            blocks.redate(target, write, (edge, edge))


def save(row: RetailCustomer | CustomerAgreement) -> None:
    try:
        with transaction.atomic():
            row.save()
    except IntegrityError as error:
        if isinstance(row, RetailCustomer):
            raise Conflict(f"the account number {row.account} is another customer's") from error
        if row.start is not None and row.end is not None and row.start >= row.end:
            raise Refused("the move-out is not after the move-in") from error
        cause = f"the meter {row.usage_point.reference} has another tenant in that period; give their move-out first"
        raise Conflict(cause) from error


def store(people: list[Person], named: RetailCustomer | None, options: Options, write: Writing, report: Report) -> None:
    """Stores a Green Button customer file."""
    points.lock_naming()
    if named and len({person.details.get("name") for person in people}) > 1:
        raise Refused("--customer names one customer, but the file has several", line=people[1].line)
    for place, person in enumerate(people):
        details, account = dict(person.details), person.details.get("account")
        customer = named or (RetailCustomer.objects.filter(account=account).first() if account else None)
        if not customer and not account:
            raise Refused("the file gives no account number", line=person.line, option="--customer")
        if named and account and (place or RetailCustomer.objects.filter(account=account).exclude(pk=named.pk)):
            report.warn(
                f"the account number {details.pop('account')} is taken or a second, and was left out", person.line
            )
        if customer:
            report.count("customers", "corrected" if amend(customer, details, write) else "unchanged")
        else:
            customer = RetailCustomer.objects.create(**details, **write.new())
            report.count("customers", "added")
        linked = [point for point in person.points if point.source or options.meter]
        rows = points.Matcher(options, customer, report).match(linked, write)
        for point in person.points:
            agreements = customer.agreements.order_by("pk")
            held = list(agreements.filter(usage_point=rows[point].id) if point in rows else agreements)
            if point in rows or len(held) == len(person.points) == 1:
                amend(held[-1], point.agreement, write)
            elif point.agreement:
                message = "an agreement that names no usage point was left out; --meter says which it is about"
                report.warn(message, point.line)

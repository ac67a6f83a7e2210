"""Storing personal details."""

from typing import Any

from django.db import IntegrityError, transaction

from espi.ingest.options import Options
from espi.ingest.report import Conflict, Refused, Report
from espi.ingest.store import agreements, points
from espi.ingest.values import Person
from espi.models import CustomerAgreement, RetailCustomer
from espi.revisions import Writing


def amend(row: RetailCustomer | CustomerAgreement, details: dict[str, Any], write: Writing) -> bool:
    """Sets fields of a customer or an agreement, and says whether any differed."""
    if isinstance(row, CustomerAgreement):
        return agreements.amend(row, details, write)
    changed = {name: value for name, value in details.items() if getattr(row, name) != value}
    if not changed:
        return False
    for point_id in row.agreements.values_list("usage_point", flat=True):
        write.changed(point_id, "Customer")
    for name, value in changed.items():
        setattr(row, name, value)
    row.revision_id = write.revision_id
    # Only these, since the customer may have chosen a language since the row was read.
    save(row, fields=[*changed, "revision"])
    return True


def save(row: RetailCustomer | CustomerAgreement, *, fields: list[str] | None = None) -> None:
    if isinstance(row, CustomerAgreement):
        agreements.save(row)
        return
    try:
        with transaction.atomic():
            row.save(update_fields=fields)
    except IntegrityError as error:
        raise Conflict(f"the account number {row.account} is another customer's") from error


def store(people: list[Person], named: RetailCustomer | None, options: Options, write: Writing, report: Report) -> None:
    """Stores a Green Button customer file."""
    points.lock_naming()
    if named and len({person.details.get("name") for person in people}) > 1:
        raise Refused("--customer names one customer, but the file has several", line=people[1].line)
    for place, person in enumerate(people):
        customer = _store_person(person, named, write, report, is_first=place == 0)
        _store_agreements(person, customer, options, write, report)


def _store_person(
    person: Person, named: RetailCustomer | None, write: Writing, report: Report, *, is_first: bool
) -> RetailCustomer:
    details = dict(person.details)
    account = details.get("account")
    if not named and not account:
        raise Refused("the file gives no account number", line=person.line, option="--customer")
    holders = RetailCustomer.objects.filter(account=account)
    if named and account and (not is_first or holders.exclude(pk=named.pk).exists()):
        del details["account"]
        report.warn(f"the account number {account} is taken or a second, and was left out", person.line)
    if customer := named or holders.first():
        report.count("customers", "corrected" if amend(customer, details, write) else "unchanged")
        return customer
    report.count("customers", "added")
    return RetailCustomer.objects.create(**details, **write.new())


def _store_agreements(
    person: Person, customer: RetailCustomer, options: Options, write: Writing, report: Report
) -> None:
    linked = [point for point in person.points if point.source or options.meter]
    rows = points.Matcher(options, customer, report).match(linked, write)
    for point in person.points:
        theirs = customer.agreements.order_by("pk")
        held = list(theirs.filter(usage_point=rows[point].id) if point in rows else theirs)
        if point in rows or len(held) == len(person.points) == 1:
            amend(held[-1], point.agreement, write)
        elif point.agreement:
            message = "an agreement that names no usage point was left out; --meter says which it is about"
            report.warn(message, point.line)

"""The entries of a customer feed: the only place where names, addresses and account numbers are served."""

from collections.abc import Iterable, Iterator
from typing import Any

from django.conf import settings
from django.db.models import F

from espi import programs, revisions
from espi.atom import links
from espi.feeds.usage import zone_entry, zone_id
from espi.kinds import Kind
from espi.models import CustomerAgreement, RetailCustomer
from espi.resources import CUSTOMER, Entry, Focus, Place
from espi.selection import Holding, Query, Selection, kind_of_service

# A parent is served, empty, to a reader who holds only its child: the links run through it.
_BELOW_LOCATION = frozenset({Kind.SERVICE_ADDRESS, Kind.METER_NUMBER})
_BELOW_AGREEMENT = _BELOW_LOCATION | {Kind.AGREEMENT, Kind.SUPPLIER, Kind.PROGRAMS}
_BELOW_ACCOUNT = _BELOW_AGREEMENT | {Kind.ACCOUNT}
# The schema's limits.
_LONGEST_DURATION = 2**32 - 1
_LONGEST_SERIAL_NUMBER = 256


def entries(batches: Iterable[list[Selection]], focus: Focus, query: Query) -> Iterator[Entry]:
    restored_at = revisions.last_restore() if query.updated_min else None
    for batch in batches:
        if restored_at:
            batch = [revisions.reopened_by_restore(each, query, restored_at) for each in batch]
        selections = [selection for selection in batch if Kind.CUSTOMER in selection.kinds]
        dated = {"updated_at": F("revision__at")}
        customers = RetailCustomer.objects.annotate(**dated).in_bulk([each.customer_id for each in selections])
        agreements = CustomerAgreement.objects.annotate(**dated, reference=F("usage_point__reference")).annotate(
            listed=F("usage_point__listed")
        )
        by_id = agreements.in_bulk([pk for each in selections for held in each.holdings for pk in held.agreement_ids])
        for selection in selections:
            if selection.customer_id not in customers:
                continue
            held = [(one, by_id[pk]) for one in selection.holdings for pk in one.agreement_ids if pk in by_id]
            for entry in _of_customer(selection, customers[selection.customer_id], held):
                ids = entry.ids
                entry.updated_at = max(entry.updated_at, selection.opened_at or entry.updated_at)
                asked = {name: value for name, value in focus.ids.items() if name in ids or name == entry.resource}
                shared = entry.resource == "LocalTimeParameters"
                is_beneath = (asked if shared else focus.ids).items() <= ids.items()
                if entry.resource in focus.wanted and is_beneath and query.admits(entry.updated_at):
                    entry.place = Place(selection.authorization_id or 0, 0)
                    yield entry


def _of_customer(selection: Selection, customer: Any, held: list[tuple[Holding, Any]]) -> Iterator[Entry]:
    kinds = selection.kinds
    prefix = f"RetailCustomer/{selection.holder}/"
    zones = sorted({holding.zone for holding, _ in held}) or [settings.CUSTODIAN_TIME_ZONE]
    person = f"{prefix}Customer/{customer.public_id}"
    account = f"{person}/CustomerAccount/{customer.public_id}"

    name = customer.name if Kind.NAME in kinds else None
    organisation: dict[str, Any] = {"organisationName": name}
    if Kind.CONTACT in kinds:
        organisation |= {"streetAddress": customer.address, "electronicAddress": {"email1": customer.email}}
    related = [f"{prefix}LocalTimeParameters/{zone_id(zone)}" for zone in zones]
    if kinds & _BELOW_ACCOUNT:
        related += [f"{person}/CustomerAccount", account]
    yield _entry(person, "Customer", {"Organisation": organisation, "customerName": name}, customer, related)

    if kinds & _BELOW_ACCOUNT:
        related = [person, *([f"{account}/CustomerAgreement"] if kinds & _BELOW_AGREEMENT else [])]
        shown = {"accountId": customer.account} if Kind.ACCOUNT in kinds else {}
        yield _entry(account, "Account", shown, customer, related)
    for holding, agreement in held if kinds & _BELOW_AGREEMENT else ():
        yield from _of_agreement(selection, holding, agreement, account)
    yield from (zone_entry(zone, prefix=prefix, family=CUSTOMER) for zone in zones)


def _of_agreement(selection: Selection, holding: Holding, agreement: Any, account: str) -> Iterator[Entry]:
    kinds = selection.kinds
    public_id = agreement.public_id
    path = f"{account}/CustomerAgreement/{public_id}"
    location = f"{path}/ServiceLocation/{public_id}"

    shown: dict[str, Any] = {}
    if Kind.AGREEMENT in kinds:
        shown["agreementId"] = agreement.number
        if agreement.start is not None or agreement.end is not None:
            shown["validityInterval"] = _validity(agreement.start or 0, agreement.end)
    related = [account]
    related += [f"{path}/ServiceLocation"] if kinds & _BELOW_LOCATION else []
    related += [f"{path}/ServiceSupplier"] if Kind.SUPPLIER in kinds else []
    memberships = programs.of(agreement) if Kind.PROGRAMS in kinds else []
    # Each id begins with the agreement's, by which the utility's own reads find the customer.
    mappings = {
        f"RetailCustomer/{selection.holder}/ProgramDateIdMappings/{public_id}{each.id}": each for each in memberships
    }
    if memberships:
        shown["DemandResponseProgram"] = [each.as_program() for each in memberships]
    yield _entry(path, "Agreement", shown, agreement, [*related, *mappings])
    for mapping_path, membership in mappings.items():
        yield _entry(mapping_path, "Program", membership.as_mappings(), agreement, [path])

    if kinds & _BELOW_LOCATION:
        shown = {}
        if Kind.SERVICE_ADDRESS in kinds:
            shown = {"mainAddress": agreement.address or {"streetDetail": {"addressGeneral": agreement.title}}}
        if kind_of_service(holding.service) in kinds:
            shown["UsagePoints"] = [{"UsagePoint": [links.url(f"{selection.prefix}UsagePoint/{holding.public_id}")]}]
        related = [path, *([f"{location}/Meter"] if Kind.METER_NUMBER in kinds else [])]
        yield _entry(location, "Service location", shown, agreement, related)
    if Kind.METER_NUMBER in kinds:
        # A reference taken from a file's link may hold another customer's number.
        serial = agreement.serial_number or (agreement.reference if agreement.listed else None)
        if serial and len(serial) > _LONGEST_SERIAL_NUMBER:
            serial = None
        yield _entry(f"{location}/Meter/{public_id}", "Meter", {"serialNumber": serial}, agreement, [location])
    if Kind.SUPPLIER in kinds:
        shown = {"Organisation": {"organisationName": agreement.supplier or settings.CUSTODIAN_UTILITY_NAME}}
        yield _entry(f"{path}/ServiceSupplier/{public_id}", "Service supplier", shown, agreement, [path])


def _validity(start: int, end: int | None) -> dict[str, int]:
    """A duration holds 136 years. A longer period is counted from 1970 at the earliest, or else shown with no end."""
    if end is None:
        return {"start": start}
    if end - start > _LONGEST_DURATION:
        start = max(start, 0)
    if end - start > _LONGEST_DURATION:
        return {"start": start}
    return {"start": start, "duration": end - start}


def _entry(path: str, title: str, content: dict[str, Any], row: Any, related: list[str]) -> Entry:
    return Entry(path, title, content, row.published_at, row.updated_at, related, CUSTOMER)

"""From the items of a customer file to people, with the details of their usage points."""

from collections.abc import Sequence
from typing import Any

from espi.atom import links
from espi.ingest.greenbutton import joins
from espi.ingest.greenbutton.scan import PERSONAL, Item
from espi.ingest.report import Report
from espi.ingest.values import Person, Point


def details(name: str, data: dict[str, Any]) -> dict[str, Any]:
    """What a resource says, by the names of the fields that store it."""
    organisation = data.get("Organisation", {})
    named = organisation.get("organisationName") or data.get("name")
    found = {
        "Customer": {
            "name": data.get("customerName") or named,
            "address": organisation.get("streetAddress"),
            "email": organisation.get("electronicAddress", {}).get("email1"),
        },
        "CustomerAccount": {"account": data.get("accountId") or named},
        "CustomerAgreement": {"number": data.get("agreementId") or named},
        "ServiceLocation": {"address": data.get("mainAddress")},
        "ServiceSupplier": {"supplier": named},
        "Meter": {"serial_number": data.get("serialNumber") or data.get("utcNumber") or named},
    }[name]
    return {field: value[:254] if isinstance(value, str) else value for field, value in found.items() if value}


def people(items: Sequence[Item], report: Report) -> list[Person]:
    named = {name: [item for item in items if item.name == name] for name in PERSONAL}
    # Made-up parents are routine here, since a sender may share any part of the tree.
    quiet = Report()

    def above(name: str, parent: str, known: Sequence[Item] = ()) -> dict[Item, Item]:
        children = sorted({*named[name], *known}, key=lambda each: each.order)
        return joins.parents(children, named[parent], parent, quiet)

    location_of = above("Meter", "ServiceLocation")
    agreement_of = above("ServiceLocation", "CustomerAgreement", list(location_of.values()))
    account_of = above("CustomerAgreement", "CustomerAccount", list(agreement_of.values()))
    customer_of = above("CustomerAccount", "Customer", list(account_of.values()))
    supplier = details("ServiceSupplier", named["ServiceSupplier"][0].data) if named["ServiceSupplier"] else {}

    def said(*some: Item) -> dict[str, Any]:
        return {field: value for item in some for field, value in details(item.name, item.data).items()}

    found = {account: Person(said(customer, account), line=account.line) for account, customer in customer_of.items()}
    for customer in set(named["Customer"]) - set(customer_of.values()):
        found[customer] = Person(said(customer), line=customer.line)
    for agreement, account in account_of.items():
        for location in [each for each, owner in agreement_of.items() if owner is agreement] or [agreement]:
            meters = [each for each, owner in location_of.items() if owner is location]
            hrefs = [href for group in location.data.get("UsagePoints", ()) for href in group.get("UsagePoint", ())]
            if len(meters) > 1 or (meters and len(hrefs) > 1):
                report.warn("meter numbers were left out where a location has several meters", location.line)
                meters = []
            for href in hrefs or [""]:
                point = Point(source=links.path_of(href), line=location.line)
                point.agreement = supplier | said(agreement, location, *meters)
                found[account].points.append(point)
    return list(found.values())

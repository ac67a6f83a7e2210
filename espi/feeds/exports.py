"""A customer's own data as a file: Download My Data."""

from collections.abc import Iterator
from typing import Any

from espi import revisions
from espi.atom import writer
from espi.feeds import customer, flat, usage
from espi.resources import CUSTOMER, Focus
from espi.selection import Query, Selection

FORMATS = ("xml", "csv", "json", "customer")


def as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def chunks(held: Selection, chosen: str, query: Query) -> Iterator[bytes]:
    horizon = revisions.horizon()
    path = f"Batch/RetailCustomer/{held.holder}"
    if chosen == "customer":
        entries = customer.entries([[held]], Focus(), Query())
        return writer.feed(entries, path=path, title="Green Button customer data", updated_at=horizon, family=CUSTOMER)
    entries = usage.entries([[held]], Focus(), query)
    if chosen == "xml":
        return writer.feed(entries, path=f"{path}/UsagePoint", title="Green Button usage data", updated_at=horizon)
    return flat.as_csv(entries) if chosen == "csv" else flat.as_json(entries, updated_at=horizon)

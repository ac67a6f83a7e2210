"""What a reader may ask of the store: whose file it is, and in which zone its local times are."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from django.db.models import Q

from espi import sql
from espi.ingest.report import Refused
from espi.models import RetailCustomer, UsagePoint

_WANTED = "ANY(string_to_array(%s, chr(10)))"
# Tried in turn: the last meter, an earlier one, the service point.
_BY_NUMBER = (
    f"SELECT p.reference, {{}} FROM espi_usagepoint p WHERE p.reference = {_WANTED}",
    f"""SELECT i.meter, {{}} FROM espi_installation i JOIN espi_usagepoint p ON p.id = i.usage_point_id
        WHERE i.meter = {_WANTED} ORDER BY i.installed NULLS FIRST""",
    f"SELECT p.service_point, {{}} FROM espi_usagepoint p WHERE p.service_point = {_WANTED} AND p.service_point <> ''",
)


class Held(NamedTuple):
    """A customer's tenancy of a usage point."""

    point_id: int
    service: int | None
    # Empty where it is not known.
    zone: str
    start: int | None
    end: int | None

    def covers(self, time: int) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


def customer_named(name: str) -> RetailCustomer:
    for condition in (Q(public_id=name), Q(user__username=name), Q(account=name), Q(email__iexact=name)):
        found = list(RetailCustomer.objects.filter(condition, erased=False)[:2])
        if len(found) == 1:
            return found[0]
    raise Refused(f"no customer has the username or account number {name!r}")


def customers_of_accounts(accounts: Iterable[str]) -> dict[str, int]:
    """For each account number that is stored: its customer's id."""
    query = """
        SELECT account, id FROM espi_retailcustomer
        WHERE account = ANY(string_to_array(%s, chr(10))) AND NOT erased"""
    return dict(sql.rows(query, "\n".join(accounts)))


def held_by(customer_ids: Iterable[int]) -> dict[int, list[Held]]:
    query = """
        SELECT a.customer_id, p.id, p.service, p.zone, p.zone_assumed, a.start, a."end"
        FROM espi_customeragreement a JOIN espi_usagepoint p ON p.id = a.usage_point_id
        WHERE a.customer_id = ANY(%s::bigint[])"""
    found = defaultdict(list)
    for customer_id, point_id, service, zone, is_assumed, start, end in sql.rows(query, sql.integers(customer_ids)):
        found[customer_id].append(Held(point_id, service, _believed(zone, is_assumed), start, end))
    return found


def zone_of_customer(name: str) -> str:
    """The zone of all their meters; empty if there is no such one zone."""
    theirs = UsagePoint.objects.filter(agreements__customer=customer_named(name))
    zones = {_believed(zone, is_assumed) for zone, is_assumed in theirs.values_list("zone", "zone_assumed")}
    return zones.pop() if len(zones) == 1 else ""


def zones_of_meters(references: Iterable[str]) -> dict[str, str]:
    """For each meter that is stored: its zone, or empty if that is not known."""
    found = by_number(references, "p.zone, p.zone_assumed")
    return {reference: _believed(zone, is_assumed) for reference, (zone, is_assumed) in found.items()}


def by_number(numbers: Iterable[str], columns: str) -> dict[str, list[Any]]:
    """Those columns of the usage point `p` that has each number. A meter's is that of the place where it stood last."""
    found: dict[str, list[Any]] = {}
    missing = list(numbers)
    for query in _BY_NUMBER:
        if missing:
            found |= {number: values for number, *values in sql.rows(query.format(columns), "\n".join(missing))}
            missing = [number for number in missing if number not in found]
    return found


def _believed(zone: str, is_assumed: bool) -> str:
    # UTC is what the utility's zone is until someone sets it.
    return "" if is_assumed and zone == "UTC" else zone

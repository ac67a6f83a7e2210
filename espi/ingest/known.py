"""What a reader may ask of the store: whose file it is, and in which zone its local times are."""

from collections.abc import Iterable

from django.db.models import Q

from espi import sql
from espi.ingest.report import Refused
from espi.models import RetailCustomer, UsagePoint


def customer_named(name: str) -> RetailCustomer:
    for condition in (Q(public_id=name), Q(user__username=name), Q(account=name), Q(email__iexact=name)):
        found = list(RetailCustomer.objects.filter(condition, erased=False)[:2])
        if len(found) == 1:
            return found[0]
    raise Refused(f"no customer has the username or account number {name!r}")


def zone_of_customer(name: str) -> str:
    """The zone of all their meters; empty if there is no such one zone."""
    theirs = UsagePoint.objects.filter(agreements__customer=customer_named(name))
    zones = {_believed(zone, is_assumed) for zone, is_assumed in theirs.values_list("zone", "zone_assumed")}
    return zones.pop() if len(zones) == 1 else ""


def zones_of_meters(references: Iterable[str]) -> dict[str, str]:
    """For each meter that is stored: its zone, or empty if that is not known."""
    query = """
        SELECT reference, zone, zone_assumed FROM espi_usagepoint
        WHERE reference = ANY(string_to_array(%s, chr(10)))"""
    rows = sql.rows(query, "\n".join(references))
    return {reference: _believed(zone, is_assumed) for reference, zone, is_assumed in rows}


def _believed(zone: str, is_assumed: bool) -> str:
    # UTC is what the utility's zone is until someone sets it.
    return "" if is_assumed and zone == "UTC" else zone

"""From a caller and the ids in a path to the selections that may be read there."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any
from zoneinfo import available_timezones

from django.db.models import Q
from django.utils import timezone

from custodian.web.problems import Problem, out_of_scope
from espi import selection
from espi.feeds.usage import zone_id
from espi.kinds import Kind
from espi.models import CustomerAgreement, MeterReading, RetailCustomer, UsagePoint
from espi.models.base import PUBLIC_ID_LENGTH
from espi.models.summaries import SUMMARIES
from espi.resources import CUSTOMER
from espi.selection import Selection
from oauth import access
from oauth.access import Caller, TokenKind
from oauth.doors import ESPI
from oauth.models import Application, Authorization

Batches = Callable[[], Iterable[list[Selection]]]
ROOTS = ("Subscription", "RetailCustomer")


def missing(what: str = "entry") -> Problem:
    return Problem(404, f"there is no such {what}")


def own(caller: Caller, holder: str | None) -> Selection:
    assert caller.selection
    # Another customer's id and an unknown one get the same answer.
    if holder not in (None, caller.selection.holder):
        raise out_of_scope("the token is not for this subscription")
    return caller.selection


def customer_named(name: str) -> RetailCustomer:
    """The utility's systems may use the account number or the username in place of our id."""
    for condition in (Q(public_id=name), Q(account=name), Q(user__username=name), Q(authorizations__public_id=name)):
        if found := RetailCustomer.objects.filter(condition, erased=False).first():
            return found
    raise missing("customer")


def application_named(caller: Caller, client_id: str) -> Application:
    if caller.client_id not in (None, client_id):
        raise out_of_scope("the token is not for this application")
    if found := Application.objects.filter(client_id=client_id).first():
        return found
    raise missing("application")


def application_of_bulk(caller: Caller, bulk_id: str) -> Application:
    """The id is the client id, or one that the caller had for Bulk in the system that it came from."""
    if caller.client_id not in (None, bulk_id):
        theirs = Application.objects.filter(pk=caller.application_id, former_bulk_ids__contains=[bulk_id])
        if found := theirs.first():
            return found
    return application_named(caller, bulk_id)


def authorization_named(caller: Caller, public_id: str) -> Authorization:
    named = Q(public_id=public_id)
    if caller.kind == TokenKind.ACCESS:
        # It may be a former id, which only the token can resolve.
        named = Q(pk=own(caller, public_id).authorization_id)
    if found := Authorization.objects.select_related("application").filter(named, door=ESPI).first():
        return found
    raise missing("subscription")


@cache
def zones_by_id() -> dict[str, str]:
    return {zone_id(zone): zone for zone in available_timezones()}


def point_id(ids: Mapping[str, str]) -> int | None:
    """The usage point beneath which the ids lie: 0 if there is none, None if they name nothing."""
    found: Any
    for name, public_id in ids.items():
        if name == "UsagePoint":
            return UsagePoint.objects.filter(public_id=public_id).values_list("pk", flat=True).first() or 0
        if name in ("MeterReading", "IntervalBlock"):
            found = MeterReading.objects.filter(public_id=public_id[:PUBLIC_ID_LENGTH])
        elif name == "ReadingType":
            found = MeterReading.objects.filter(reading_type__public_id=public_id)
        elif name in SUMMARIES:
            found = SUMMARIES[name].objects.filter(public_id=public_id)
        else:
            return 0
        return found.values_list("usage_point", flat=True).first() or 0
    return None


def customer_id(ids: Mapping[str, str]) -> int | None:
    for name, public_id in ids.items():
        if name in ("Customer", "CustomerAccount"):
            return RetailCustomer.objects.filter(public_id=public_id).values_list("pk", flat=True).first() or 0
        agreement = CustomerAgreement.objects.filter(public_id=public_id[:PUBLIC_ID_LENGTH])
        return agreement.values_list("customer", flat=True).first() or 0
    return None


def _for_utility(granted: Authorization) -> list[Selection]:
    """With our own id in its links, since a former id is looked up only within its application."""
    found = access.of_authorizations([granted.pk], at=timezone.now())
    return [replace(each, holder=granted.public_id) for each in found]


def batches(caller: Caller, family: str, ids: Mapping[str, str]) -> Batches:
    root, holder = next(((name, ids[name]) for name in ROOTS if name in ids), ("", None))
    if caller.kind == TokenKind.ACCESS:
        held = own(caller, holder)
        if family == CUSTOMER and Kind.CUSTOMER not in held.kinds:
            raise out_of_scope("the customer has not shared personal details with this application")
        return lambda: [[held]]
    holder = holder or ids.get("ReadingType", "")[PUBLIC_ID_LENGTH:]
    if holder and (granted := Authorization.objects.filter(public_id=holder, door=ESPI).first()):
        return lambda: [_for_utility(granted)]
    if root == "Subscription":
        raise missing("subscription")
    if holder:
        customer = customer_named(holder)
        return lambda: [[selection.of_customer(customer)]]
    if family == CUSTOMER:
        return lambda: selection.of_all_customers(customer_id(ids))
    return lambda: selection.of_all_usage_points(point_id(ids))

"""Which tenancy a row means by its account and its meter."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from django.db.models import Q

from espi.models import CustomerAgreement, Installation, RetailCustomer
from espi.selection import intersect, period
from espi.series import Span

# Times and JSON are the slowest columns to read.
_UNNEEDED = ("published_at", "programs", "usage_point__published_at")


class NotHeld(Exception):
    pass


class Ambiguous(Exception):
    pass


class _Stay(NamedTuple):
    meter: str
    span: Span


def _nearness(agreement: CustomerAgreement, at: int) -> tuple[bool, int]:
    """Least for the tenancy of that time, then for the last before it. A later one is a return, and comes last."""
    start, end = period(agreement.start, agreement.end)
    return (True, start - at) if at < start else (False, max(at + 1 - end, 0))


class Tenancies:
    """Of some accounts. Their customers are locked, so that an erasure cannot pass a new consent by."""

    def __init__(self, accounts: Collection[str]) -> None:
        real = RetailCustomer.objects.filter(erased=False, sandbox=False)
        real = real.select_for_update(of=["self"], no_key=True).order_by("pk")
        self.customer_ids = dict(real.filter(account__in=accounts).values_list("account", "pk"))
        if others := set(accounts) - self.customer_ids.keys():
            # A customer with no account number goes by their username.
            unnumbered = real.filter(Q(account=None) | Q(account=""), user__username__in=others)
            self.customer_ids.update(unnumbered.values_list("user__username", "pk"))
        customer_ids = list(self.customer_ids.values())
        self.held = defaultdict(list)
        agreements = CustomerAgreement.objects.filter(customer__in=customer_ids).select_related("usage_point")
        for agreement in agreements.defer(*_UNNEEDED):
            self.held[agreement.customer_id].append(agreement)
        self.stays = defaultdict(list)
        point_ids = {each.usage_point_id for theirs in self.held.values() for each in theirs}
        for each in Installation.objects.filter(usage_point__in=point_ids):
            self.stays[each.usage_point_id].append(_Stay(each.meter, period(each.installed, each.end)))

    def _goes_by(self, agreement: CustomerAgreement, number: str) -> bool:
        """The number may be the place's own, its present meter's, or that of one which stood there in the tenancy."""
        point = agreement.usage_point
        if number in (point.reference, point.service_point):
            return True
        tenancy = period(agreement.start, agreement.end)
        return any(stay.meter == number and intersect(stay.span, tenancy) for stay in self.stays[point.pk])

    def meant(self, customer_id: int, number: str, at: int) -> CustomerAgreement:
        found = [each for each in self.held[customer_id] if self._goes_by(each, number)]
        if not found:
            raise NotHeld
        if len({each.usage_point_id for each in found}) > 1:
            raise Ambiguous
        return min(found, key=lambda each: _nearness(each, at))

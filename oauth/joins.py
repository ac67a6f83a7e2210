"""Consents follow a join of two usage points by their tenancies. This does what no foreign key can."""

from typing import Any

from espi.models import CustomerAgreement, UsagePoint
from oauth.models import Authorization, Subscription


def wait_for_amendments(old: CustomerAgreement, **signal: Any) -> None:
    """So that a meter which the customer is taking out of a consent is not carried back into it."""
    sharing = Authorization.objects.filter(agreements=old, ended_at=None).order_by("pk")
    list(sharing.select_for_update(of=["self"], no_key=True))


def follow_the_usage_point(old: UsagePoint, new: UsagePoint, **signal: Any) -> None:
    theirs = Subscription.objects.filter(authorization__customer__agreements__usage_point=new)
    theirs.filter(usage_point=old.public_id).update(usage_point=new.public_id)

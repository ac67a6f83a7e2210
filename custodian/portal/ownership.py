"""Whose accounts a login opens.

A login's e-mail address is always one that staff gave or that its owner has proved, and no page changes it.
So a roster account with no login of its own is opened by its address, for as long as the roster lists that.
"""

from typing import Any

from django.conf import settings
from django.db.models import Q, QuerySet
from django.db.models.functions import Lower

from espi.models import RetailCustomer

# How a username begins that nobody chose.
MADE_UP = "login-"


def on_roster() -> QuerySet[Any]:
    return RetailCustomer.objects.alias(address_of=Lower("email"))


def accounts_claimed(claims: dict[str, Any]) -> list[str]:
    """The account numbers that single sign-on gave for a login."""
    name = settings.CUSTODIAN_SSO_ACCOUNT_CLAIM
    said = claims.get("userinfo", {}).get(name) or claims.get("id_token", {}).get(name) or []
    numbers = said if isinstance(said, list) else [said]
    return [str(each) for each in numbers]


def accounts_of(user: Any) -> list[RetailCustomer]:
    theirs = Q(user=user)
    if user.email:
        theirs |= Q(address_of=user.email.lower(), user=None, sandbox=False)
    if settings.CUSTODIAN_SSO_ACCOUNT_CLAIM:
        for claims in user.socialaccount_set.values_list("extra_data", flat=True):
            theirs |= Q(account__in=accounts_claimed(claims), sandbox=False)
    return list(on_roster().filter(theirs).order_by("pk"))

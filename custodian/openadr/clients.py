"""Making, re-keying and revoking this door's clients. Each is a machine client of `oauth.registry`."""

from datetime import datetime
from typing import Any

from django.db import transaction

from custodian.openadr import operations, privacy
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import DOOR, Client, Role, Subscription
from oauth import registry
from oauth.models import AccessToken, Application


def _check_third_party(third_party: Application, role: str) -> None:
    if role == Role.BL:
        raise registry.Invalid("application", "only a VEN can be tied to a third party")
    if third_party.is_machine:
        raise registry.Invalid("application", "this is a machine client, not a third party")
    if third_party.status == Application.Status.REVOKED:
        raise registry.Invalid("application", "this third party is revoked")


def make(
    name: str,
    *,
    role: str,
    actor: str,
    at: datetime,
    third_party: Application | None = None,
    trust_callbacks: bool = False,
    owner: Any = None,
) -> tuple[Client, str]:
    """A client that works at once, and its secret. `owner` is the login that looks after it."""
    if third_party:
        _check_third_party(third_party, role)
    with transaction.atomic():
        application, secret = registry.register_machine(name, door=DOOR, role=role, actor=actor, at=at, owner=owner)
        if role != Role.SANDBOX_VEN:
            application = registry.review(application, "approve", actor=actor, at=at)
        client = Client.objects.create(
            application=application, third_party=third_party, trust_callbacks=trust_callbacks
        )
    return client, secret


def make_sandbox_ven(
    name: str, *, actor: str, at: datetime, third_party: Application | None = None, owner: Any = None
) -> tuple[Client, str]:
    """It sees only made-up programs, and no real client sees what it writes. No review can change that."""
    return make(name, role=Role.SANDBOX_VEN, actor=actor, at=at, third_party=third_party, owner=owner)


def replace_secret(client: Client, *, actor: str, at: datetime) -> str:
    """The tokens that the old secret got end with it."""
    return registry.rotate(client.application, "client_secret", actor=actor, at=at)


def revoke(client: Client, *, actor: str, at: datetime, reason: str = "") -> None:
    """Ends its tokens and subscriptions. Its ven, resources and reports stay, for business logic to read or delete."""
    utility = privacy.SANDBOX_UTILITY if client.role == Role.SANDBOX_VEN else privacy.UTILITY
    with operations.writing(alone=True):
        client.application = registry.review(client.application, "revoke", actor=actor, at=at, reason=reason)
        AccessToken.objects.filter(application=client.application).delete()
        for subscription_id in Subscription.objects.filter(owner=client.pk).values_list("pk", flat=True):
            operations.delete(ObjectType.SUBSCRIPTION, subscription_id, by=utility, at=at)

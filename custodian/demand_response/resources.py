"""The OpenADR resources that stand for enrolled meters. Call these while `operations.writing` alone.

A VEN has one resource for a meter, which holds the targets of every program that the meter is in through that VEN.
"""

from collections.abc import Collection
from datetime import datetime

from custodian.demand_response.models import Enrolment
from custodian.openadr import operations, privacy, publishing
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Client, Resource, Ven

_FROM_BUSINESS_LOGIC = {"objectType": "BL_RESOURCE_REQUEST"}


def ven_of(client: Client, *, at: datetime) -> Ven:
    """A client that has not made its ven gets one."""
    if not Ven.objects.filter(owner=client.pk).exists():
        publishing.grant(client, [], at=at)
    return Ven.objects.get(owner=client.pk)


def attach(enrolment: Enrolment, ven: Ven, *, at: datetime) -> None:
    """Saves the enrolment. A resource that the VEN has already made under that name is taken over."""
    name = enrolment.usage_point.public_id
    resource = ven.resources.filter(name=name).first()
    enrolment.ven = ven
    enrolment.resource_name = name
    if resource:
        enrolment.resource_id = resource.pk
    else:
        body = {"clientID": ven.owner, "venID": ven.pk, "resourceName": name, "targets": enrolment.targets}
        made = operations.create(ObjectType.RESOURCE, body | _FROM_BUSINESS_LOGIC, by=privacy.UTILITY, at=at)
        enrolment.resource_id = made["id"]
    enrolment.save()
    if resource:
        settle(resource.pk, withdrawn=(), at=at)


def settle(resource_id: str | None, *, withdrawn: Collection[str], at: datetime) -> None:
    """Gives it its enrolments' targets, or deletes it after the last. Targets that the utility added itself stay."""
    if not resource_id or not (resource := Resource.objects.filter(pk=resource_id).first()):
        return
    enrolments = Enrolment.objects.current().filter(resource=resource).order_by("pk")
    if not enrolments:
        operations.delete(ObjectType.RESOURCE, resource.pk, by=privacy.UTILITY, at=at)
        return
    kept = [target for target in resource.targets if target not in withdrawn]
    owed = [target for each in enrolments for target in each.targets]
    targets = list(dict.fromkeys([*kept, *owed]))
    if set(targets) != set(resource.targets):
        body = resource.document | _FROM_BUSINESS_LOGIC | {"targets": targets}
        operations.update(ObjectType.RESOURCE, resource.pk, body, by=privacy.UTILITY, at=at)

"""The VEN credential for a device of the customer's own. It follows the programs that they joined alone."""

from datetime import datetime

from django.db import transaction
from django.utils.translation import gettext as _

from custodian.delivery.models import Endpoint
from custodian.demand_response import enrolments, resources
from custodian.demand_response.models import Device, Enrolment
from custodian.openadr import clients, operations, privacy
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Client, Report, Role, Ven
from custodian.openadr.notification_models import Notice
from espi.models import RetailCustomer

# Staff and business logic see it, so it names nobody.
_NAME = "A customer's own device"
_ACTOR = "customer"


class NotAllowed(Exception):
    """Its text is for the customer."""


def make(customer: RetailCustomer, *, at: datetime) -> tuple[Client, str]:
    """The client, and its secret."""
    with transaction.atomic():
        # Locked, so that an erasure cannot pass it by.
        real = RetailCustomer.objects.filter(pk=customer.pk, erased=False, sandbox=False)
        if not real.select_for_update(no_key=True).exists():
            raise NotAllowed(_("This account cannot have a credential."))
        with operations.writing(alone=True):
            if enrolments.device_of(customer):
                raise NotAllowed(_("You have a credential already. If you have lost its secret, revoke it first."))
            client, secret = clients.make(_NAME, role=Role.VEN, actor=_ACTOR, at=at)
            Device.objects.create(client=client, customer=customer)
            body = {"objectType": "BL_VEN_REQUEST", "clientID": client.pk, "venName": client.pk}
            operations.create(ObjectType.VEN, body, by=privacy.UTILITY, at=at)
            for enrolment in Enrolment.objects.current().filter(customer=customer, authorization=None):
                resources.attach(enrolment, resources.ven_of(client, at=at), at=at)
    return client, secret


def revoke(customer: RetailCustomer, *, at: datetime) -> None:
    """Its ven and resources go too. The customer stays in their programs."""
    with operations.writing(alone=True):
        if client := enrolments.device_of(customer):
            clients.revoke(client, actor=_ACTOR, at=at)
            _delete_ven(client.pk, at)


def erase(customer: RetailCustomer, *, at: datetime) -> None:
    """Their devices' reports and callback addresses tell of their home, and go as well."""
    if not (client_ids := list(customer.devices.values_list("pk", flat=True))):
        return
    with operations.writing(alone=True):
        revoke(customer, at=at)
        for client_id in client_ids:
            _delete_ven(client_id, at)
        Report.objects.filter(owner__in=client_ids).delete()
        Endpoint.objects.filter(application__client_id__in=client_ids).delete()
        telling = [ObjectType.REPORT.value, ObjectType.SUBSCRIPTION.value]
        Notice.objects.filter(subject__owner__in=client_ids, subject__object_type__in=telling).delete()
        customer.devices.all().delete()


def _delete_ven(client_id: str, at: datetime) -> None:
    if ven := Ven.objects.filter(owner=client_id).first():
        operations.delete(ObjectType.VEN, ven.pk, by=privacy.UTILITY, at=at)

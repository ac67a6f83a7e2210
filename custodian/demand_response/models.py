"""Who is, and who was, in which program. And the customer's receipts, and their own VEN."""

from datetime import datetime

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils.translation import gettext_lazy as _

from custodian.demand_response.measurement import models as measurement_models  # noqa: F401
from custodian.openadr.models import Client, Program, Resource, Ven
from espi.models import CustomerAgreement, RetailCustomer, UsagePoint
from espi.models.base import UNCHECKED, Identified
from oauth.models import Authorization
from oauth.models.authorizations import new_confirmation_number


class EnrolmentQuerySet(models.QuerySet["Enrolment"]):
    def current(self) -> "EnrolmentQuerySet":
        return self.filter(ended_at=None)

    def throughout(self, start: datetime, end: datetime) -> "EnrolmentQuerySet":
        return self.filter(models.Q(ended_at=None) | models.Q(ended_at__gte=end), started_at__lte=start)


class Enrolment(Identified):
    """One meter's time in one program. Only `enrolments` writes it. Once ended it stays, as long as its tenancy."""

    class Ending(models.TextChoices):
        LEFT = "left", _("You left the program.")
        REPLACED = "replaced", _("You joined it in another way.")
        REVOKED = "revoked", _("Sharing with the company stopped.")
        EXPIRED = "expired", _("Sharing with the company reached its end date.")
        MOVED = "moved", _("You no longer have this meter.")
        MERGED = "merged", _("The meter was on record twice. It stays in the program, once.")
        ERASED = "erased", _("Your account was erased.")
        WITHDRAWN = "withdrawn", _("The program is no longer offered in this way.")

    # The program, the ven and the resource may each be deleted, and their ids stay here.
    program = models.ForeignKey(Program, related_name="enrolments", **UNCHECKED)
    program_name = models.TextField(help_text="As customers were last shown it.")
    targets = ArrayField(models.TextField(), default=list, help_text="The program's, which its resource holds.")
    customer = models.ForeignKey(RetailCustomer, models.CASCADE, related_name="enrolments")
    agreement = models.ForeignKey(CustomerAgreement, models.CASCADE, related_name="enrolments")
    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, related_name="enrolments")
    authorization = models.ForeignKey(
        Authorization, models.CASCADE, null=True, related_name="enrolments", help_text="If through an aggregator."
    )
    ven = models.ForeignKey(
        Ven, null=True, related_name="enrolments", help_text="The aggregator's, or the customer's own.", **UNCHECKED
    )
    resource = models.ForeignKey(Resource, null=True, related_name="+", **UNCHECKED)
    resource_name = models.TextField(blank=True, help_text="What that VEN calls the meter.")
    started_at = models.DateTimeField()
    ended_at = models.DateTimeField(null=True, help_text="Exclusive. Empty while it lasts.")
    ending = models.CharField(max_length=16, choices=Ending, blank=True)
    actor = models.TextField(blank=True, db_default="", help_text="Whoever recorded it, if it was given on paper.")
    in_feeds = models.BooleanField(default=False, db_default=False, help_text="ESPI serves it as it now stands.")

    objects = EnrolmentQuerySet.as_manager()

    class Meta(Identified.Meta):
        indexes = [
            models.Index(fields=["program", "id"], name="enrolment_of_program"),
            models.Index(fields=["resource"], name="enrolment_of_resource"),
            models.Index(fields=["id"], name="enrolment_not_in_feeds", condition=models.Q(in_feeds=False)),
        ]
        constraints = [
            *Identified.Meta.constraints,
            models.UniqueConstraint(
                fields=["agreement", "program"], condition=models.Q(ended_at=None), name="one_enrolment_at_a_time"
            ),
        ]

    def __str__(self) -> str:
        return self.public_id


class Receipt(models.Model):
    """That some meters joined or left a program, as it was worded that day."""

    customer = models.ForeignKey(RetailCustomer, models.CASCADE, related_name="enrolment_receipts")
    confirmation_number = models.CharField(max_length=14, unique=True, default=new_confirmation_number)
    program_name = models.TextField()
    company = models.TextField(blank=True, help_text="The aggregator, if any.")
    meters = ArrayField(models.TextField())
    language = models.CharField(max_length=16, db_default="en", help_text="That in which the meters are worded.")
    ending = models.CharField(max_length=16, choices=Enrolment.Ending, blank=True, help_text="Empty for joining.")
    at = models.DateTimeField(help_text="When it took effect.")

    @property
    def title(self) -> str:
        title = _("Enrolment ended: %(program)s") if self.ending else _("Enrolment started: %(program)s")
        return title % {"program": self.program_name}


class Device(models.Model):
    """The VEN credential that a customer made for a device of their own. At most one of theirs is not revoked."""

    client = models.OneToOneField(Client, models.CASCADE, primary_key=True, related_name="device")
    customer = models.ForeignKey(RetailCustomer, models.CASCADE, related_name="devices")

"""The six objects, each kept as the JSON that is served, beside the columns that find it. `operations` writes them."""

from datetime import UTC, datetime
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.db import models
from django.utils.translation import gettext_lazy as _

from custodian.openadr import documents
from custodian.openadr import notification_models as notification_models
from espi.models.base import PUBLIC_ID_LENGTH, new_public_id
from oauth import secrets
from oauth.models import Application

DOOR = "openadr"
# The end of an event that has none. Every zone can still show it.
FOR_EVER = datetime(9999, 1, 1, tzinfo=UTC)
# For a key that may outlive what it names.
_LOOSE: dict[str, Any] = {"on_delete": models.DO_NOTHING, "db_constraint": False, "db_index": False}


class Role(models.TextChoices):
    """Stored on the credential, so that a token tells it with no further query."""

    BL = "bl", _("Business logic")
    VEN = "ven", _("VEN")
    SANDBOX_VEN = "sandbox-ven", _("Sandbox VEN")


class Client(models.Model):
    """What this door adds to a machine client. Its key is the client id."""

    application = models.OneToOneField(
        Application, models.CASCADE, primary_key=True, to_field="client_id", related_name="openadr_client"
    )
    third_party = models.ForeignKey(Application, models.SET_NULL, null=True, blank=True, related_name="vens")
    trust_callbacks = models.BooleanField(default=False, help_text="Its callbacks need not answer the echo challenge.")

    def __str__(self) -> str:
        return self.application.name

    @property
    def role(self) -> Role:
        return Role(self.application.role)

    @property
    def is_revoked(self) -> bool:
        return self.application.status == Application.Status.REVOKED


class Stored(models.Model):
    id = models.CharField(primary_key=True, max_length=PUBLIC_ID_LENGTH, default=new_public_id, editable=False)
    name = models.TextField(blank=True, help_text="For a report or a subscription, its clientName.")
    # Not a key: business logic may make a ven before its client is registered.
    owner = models.TextField(blank=True, help_text="Its clientID. Programs and events have none.")
    sandbox = models.BooleanField(default=False, help_text="It is made up, or a sandbox VEN's.")
    public = models.BooleanField(default=False, help_text="It can be read with no token.")
    targets = ArrayField(models.TextField(), default=list, blank=True)
    mentioned = ArrayField(models.TextField(), default=list, blank=True, help_text="With its descriptors' targets.")
    text = models.TextField(help_text="Its JSON, whole.")
    as_sent = models.TextField(
        blank=True,
        db_default="",
        default="",
        help_text="If it was last written under 3.0.1, the members that differed.",
    )
    created_at = models.DateTimeField()
    modified_at = models.DateTimeField()

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.name or self.id

    @staticmethod
    def seal(text: str) -> str:
        """JSON as the column `text` holds it."""
        return text

    @staticmethod
    def unseal(stored: str) -> str:
        return stored

    @property
    def document(self) -> dict[str, Any]:
        """As business logic sees it, in 3.1.0's shape. A fresh copy each time."""
        return documents.loads(self.unseal(self.text))


class Program(Stored):
    class Meta:
        constraints = [models.UniqueConstraint(fields=["sandbox", "name"], name="openadr_program_name")]


class Event(Stored):
    program = models.ForeignKey(Program, models.PROTECT, related_name="events", db_index=False)
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(help_text="FOR_EVER if it has no end. For a cancelled one, when it was cancelled.")
    cancelled = models.BooleanField(default=False)

    class Meta:
        indexes = [
            models.Index(fields=["program", "ends_at", "id"], name="openadr_event_of_program"),
            models.Index(fields=["sandbox", "ends_at", "id"], name="openadr_event_by_end"),
            # So that no poll walks through the events that are hidden from it.
            GinIndex(fields=["targets"], name="openadr_event_by_target", fastupdate=False),
            models.Index(fields=["ends_at", "id"], name="openadr_event_public", condition=models.Q(public=True)),
            models.Index(
                fields=["sandbox", "ends_at", "id"], name="openadr_event_untargeted", condition=models.Q(targets=[])
            ),
        ]


class Report(Stored):
    """A VEN's claim. It outlives its event and its program, until the retention period ends."""

    event = models.ForeignKey(Event, related_name="reports", **_LOOSE)
    program = models.ForeignKey(Program, related_name="reports", **_LOOSE)

    class Meta:
        indexes = [
            models.Index(fields=["created_at", "id"], name="openadr_report_in_order"),
            models.Index(fields=["owner", "created_at", "id"], name="openadr_report_of_owner"),
            models.Index(fields=["event"], name="openadr_report_of_event"),
            models.Index(fields=["program", "created_at", "id"], name="openadr_report_of_program"),
        ]


class Subscription(Stored):
    """Its JSON holds bearer tokens, so it is stored encrypted."""

    program = models.ForeignKey(Program, null=True, related_name="subscriptions", **_LOOSE)
    object_types = ArrayField(models.TextField(), default=list, help_text="All that it asks to be told of.")

    class Meta:
        indexes = [models.Index(fields=["owner"], name="openadr_subscription_of_owner")]

    @staticmethod
    def seal(text: str) -> str:
        return secrets.encrypt(text)

    @staticmethod
    def unseal(stored: str) -> str:
        return secrets.decrypt(stored)


class Ven(Stored):
    class Meta:
        verbose_name = "VEN"
        indexes = [models.Index(fields=["created_at", "id"], name="openadr_ven_in_order")]
        constraints = [
            models.UniqueConstraint(fields=["owner"], name="openadr_ven_owner"),
            # Strangers share the sandbox, and must not learn or take each other's names.
            models.UniqueConstraint(fields=["name"], condition=models.Q(sandbox=False), name="openadr_ven_name"),
        ]


class Resource(Stored):
    ven = models.ForeignKey(Ven, models.PROTECT, related_name="resources", db_index=False)

    class Meta:
        indexes = [
            models.Index(fields=["created_at", "id"], name="openadr_resource_in_order"),
            models.Index(fields=["owner"], name="openadr_resource_of_owner"),
        ]
        constraints = [models.UniqueConstraint(fields=["ven", "name"], name="openadr_resource_name")]

from typing import Any

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _
from oauth2_provider.models import AbstractApplication

from oauth import scope as scopes
from oauth.addresses import for_browsers, for_deliveries


def _address(label: Any, check: Any = for_browsers, **options: Any) -> Any:
    return models.CharField(label, max_length=1024, blank=True, validators=[check], **options)


class Application(AbstractApplication):
    """A client's registration.

    A third party (the standard's ApplicationInformation) asks customers for consent, at any door that takes it.
    A machine client belongs to one door, where it has a role. It has no redirect address and no customer.
    """

    class Status(models.IntegerChoices):
        REVIEW = 1, _("In review")
        PRODUCTION = 2, _("Approved")
        ON_HOLD = 3, _("On hold")
        REVOKED = 4, _("Revoked")

    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="applications"
    )
    door = models.CharField(max_length=16, blank=True, db_default="", default="", help_text="A machine client's.")
    role = models.CharField(max_length=16, blank=True, db_default="", default="", help_text="A machine client's.")
    status = models.PositiveSmallIntegerField(choices=Status, default=Status.REVIEW)
    allowed_scope = models.CharField(max_length=256, blank=True, help_text="The most it may ask for; empty for all.")
    pending = models.JSONField(default=dict, blank=True, help_text="Changed fields that wait for review.")
    review_requested_at = models.DateTimeField(null=True, blank=True)
    approved_at = models.DateTimeField(null=True, blank=True)
    withdrawn = models.BooleanField(default=False, help_text="The third party deleted it.")

    description = models.CharField(_("What it does with the data"), max_length=256, blank=True)
    contacts = models.JSONField(default=list, blank=True)
    phone = models.CharField(_("Phone"), max_length=32, blank=True)
    software_id = models.CharField(max_length=256, blank=True)
    software_version = models.CharField(max_length=32, blank=True)
    client_uri = _address(_("Home page"))
    logo_uri = _address(_("Logo"))
    tos_uri = _address(_("Terms of service"))
    policy_uri = _address(_("Privacy policy"))
    portal_uri = _address(_("Start page for customers"))
    scope_selection_uri = _address(_("Scope selection page"))

    notify_uri = _address(_("Notify address"), for_deliveries)
    batch_uri = _address(_("Batch address"), for_deliveries)
    proven_batch_uri = models.CharField(max_length=1024, blank=True, help_text="Known to be the third party's own.")
    delivers_in_bulk = models.BooleanField(_("Tell me of all customers at once"), default=False)
    defers_bulk = models.BooleanField(_("Answer Batch/Bulk with 202 and a notification"), default=False)
    certificate_thumbprint = models.CharField(max_length=64, blank=True, help_text="SHA-256, in hexadecimal.")

    encrypted_client_secret = models.TextField()
    encrypted_signing_secret = models.TextField()
    encrypted_previous_signing_secret = models.TextField(blank=True)
    signing_secret_rotated_at = models.DateTimeField(null=True, blank=True)

    imported_from = models.TextField(blank=True, db_default="", default="", help_text="The file that it came in.")
    encrypted_imported_checksum = models.TextField(
        blank=True, db_default="", default="", help_text="The SHA-256 of its old secret, until that is replaced."
    )
    former_bulk_ids = ArrayField(models.TextField(), blank=True, db_default=[], default=list)

    class Meta:
        permissions = [("review_application", "Can approve, hold and revoke applications")]
        constraints = [
            models.CheckConstraint(
                name="machine_has_door_and_role",
                condition=models.Q(door="", role="") | (~models.Q(door="") & ~models.Q(role="")),
            )
        ]

    @classmethod
    def third_parties(cls) -> "models.QuerySet[Application]":
        """Those that may ask customers for consent."""
        return cls.objects.filter(door="")

    @property
    def may_be_started_here(self) -> bool:
        """An imported one with no page of its own has not told us what it asks for, and expects nobody from us."""
        return not self.imported_from or bool(self.portal_uri or self.scope_selection_uri or self.client_uri)

    @property
    def is_machine(self) -> bool:
        return bool(self.door)

    def allows_grant_type(self, *grant_types: str) -> bool:
        if self.is_machine:
            return self.GRANT_CLIENT_CREDENTIALS in grant_types
        return bool({self.GRANT_AUTHORIZATION_CODE, self.GRANT_CLIENT_CREDENTIALS} & set(grant_types))

    def is_usable(self, request: Any = None) -> bool:
        return self.status in (self.Status.REVIEW, self.Status.PRODUCTION)

    def redirect_uri_allowed(self, uri: str) -> bool:
        return uri in self.redirect_uris.split()

    def get_absolute_url(self) -> str:
        return f"/developers/applications/{self.client_id}/"

    @property
    def in_sandbox(self) -> bool:
        return self.approved_at is None

    @property
    def allowed(self) -> scopes.Scope:
        return scopes.parse(self.allowed_scope) if self.allowed_scope else scopes.EVERYTHING

    @property
    def emails(self) -> list[str]:
        return [self.user.email] if self.user and self.user.email else self.contacts[:1]


class ApplicationEvent(models.Model):
    """One step in a registration's history."""

    class Kind(models.TextChoices):
        REGISTERED = "registered", _("Registered")
        CHANGED = "changed", _("Changed")
        SUBMITTED = "submitted", _("Sent for review")
        APPROVED = "approved", _("Approved")
        DECLINED = "declined", _("Not approved")
        HELD = "held", _("Put on hold")
        REVOKED = "revoked", _("Revoked")
        ROTATED = "rotated", _("Secret replaced")

    application = models.ForeignKey(Application, models.CASCADE, related_name="events")
    kind = models.CharField(max_length=16, choices=Kind)
    actor = models.TextField()
    reason = models.TextField(blank=True)
    changes = models.JSONField(default=dict, help_text="Each changed field, before and after.")
    at = models.DateTimeField(default=timezone.now)
    dispatched = models.BooleanField(default=False, help_text="It has been handed to the consumers.")
    position = models.BigIntegerField(null=True, unique=True, help_text="In the order in which they get events.")

    class Meta:
        indexes = [models.Index(fields=["id"], name="application_event_waiting", condition=models.Q(dispatched=False))]

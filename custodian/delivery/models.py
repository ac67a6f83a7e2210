from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from espi.models.base import Identified
from oauth.models import Application, Authorization


class Endpoint(models.Model):
    """Where messages go: one of an application's two addresses, or the mail server."""

    class Kind(models.TextChoices):
        NOTIFY = "notify", _("Notify address")
        PUSH = "push", _("Batch address")
        MAIL = "mail", _("Mail")

    application = models.ForeignKey(Application, models.CASCADE, null=True, related_name="endpoints")
    kind = models.CharField(max_length=8, choices=Kind)
    leased_until = models.DateTimeField(default=timezone.now, help_text="One worker at a time sends to it.")
    failing_since = models.DateTimeField(null=True)
    paused_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["application", "kind"], name="one_endpoint", nulls_distinct=False)
        ]
        permissions = [("operate_endpoint", "Can test, resume and resend")]

    def __str__(self) -> str:
        return f"{self.application or ''} {self.get_kind_display().lower()}".strip()

    @property
    def address(self) -> str:
        if not self.application:
            return ""
        return self.application.batch_uri if self.kind == self.Kind.PUSH else self.application.notify_uri


class Delivery(Identified):
    """One message that is owed. It says what the message is about; the body is built when it is sent."""

    class Topic(models.TextChoices):
        USAGE = "usage", _("Usage data")
        CUSTOMER = "customer", _("Personal details")
        DELETION = "deletion", _("Deletions")
        AUTHORIZATION = "authorization", _("Authorization")
        APPLICATION = "application", _("Registration")
        TEST = "test", _("Test")
        RECEIPT = "receipt", _("Receipt")
        REVIEW = "review", _("Outcome of a review")
        PAUSE = "pause", _("Notice of a pause")

    class Status(models.TextChoices):
        PENDING = "pending", _("Waiting")
        DELIVERED = "delivered", _("Delivered")
        FAILED = "failed", _("Failed")
        DROPPED = "dropped", _("No longer owed")

    endpoint = models.ForeignKey(Endpoint, models.CASCADE, related_name="deliveries", db_index=False)
    topic = models.CharField(max_length=16, choices=Topic)
    authorization = models.ForeignKey(Authorization, models.CASCADE, null=True, help_text="Empty for all of them.")
    since = models.DateTimeField(null=True, help_text="What changed from then on; empty for everything.")
    details = models.JSONField(default=dict)
    key = models.TextField(blank=True, help_text="Messages of one key merge until one is first tried.")
    status = models.CharField(max_length=16, choices=Status, default=Status.PENDING)
    tries = models.PositiveSmallIntegerField(default=0)
    created_at = models.DateTimeField(default=timezone.now, db_index=True)
    due_at = models.DateTimeField(default=timezone.now)

    class Meta(Identified.Meta):
        verbose_name_plural = "deliveries"
        constraints = [
            *Identified.Meta.constraints,
            models.UniqueConstraint(
                fields=["endpoint", "key"], name="one_untried_per_key", condition=models.Q(tries=0) & ~models.Q(key="")
            ),
        ]
        indexes = [
            models.Index(
                fields=["endpoint", "due_at", "id"], name="delivery_due", condition=models.Q(status="pending")
            ),
            models.Index(fields=["endpoint", "-id"], name="delivery_by_endpoint"),
        ]

    def __str__(self) -> str:
        return self.webhook_id

    @property
    def webhook_id(self) -> str:
        return f"msg_{self.public_id}"


class Attempt(models.Model):
    """Written before the message is sent. One with no outcome was cut off."""

    delivery = models.ForeignKey(Delivery, models.CASCADE, related_name="attempts")
    at = models.DateTimeField()
    address = models.TextField(blank=True)
    http_status = models.PositiveSmallIntegerField(null=True)
    outcome = models.TextField(blank=True)
    milliseconds = models.PositiveIntegerField(null=True)

    class Meta:
        ordering = ["id"]


class Tally(models.Model):
    """What is left of a day's deliveries once their records are pruned."""

    day = models.DateField()
    status = models.CharField(max_length=16, choices=Delivery.Status)
    count = models.BigIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["day", "status"], name="tally_per_day")]


class Cursor(models.Model):
    """One row: how far the store's changes have been turned into deliveries."""

    at = models.DateTimeField(help_text="Every revision up to this time is done.")
    change_id = models.BigIntegerField(default=0, help_text="And the next one, up to this change.")
    swept_at = models.DateTimeField(null=True, help_text="Shows that a scheduler and a worker are running.")

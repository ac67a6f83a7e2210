from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.delivery import channels
from espi.models.base import Identified
from oauth.models import Application, Authorization


class Endpoint(models.Model):
    """Where messages go. Its kind names the channel that builds and signs them."""

    class Kind(models.TextChoices):
        """Those that every installation has. A door may bring others."""

        NOTIFY = "notify", _("Notify address")
        PUSH = "push", _("Batch address")
        MAIL = "mail", _("Mail")

    application = models.ForeignKey(Application, models.CASCADE, null=True, related_name="endpoints")
    kind = models.CharField(max_length=32)
    name = models.CharField(max_length=64, db_default="", help_text="Its door's id for it, where a client has many.")
    url = models.TextField(db_default="", help_text="Empty where its channel keeps the address.")
    encrypted_credential = models.TextField(db_default="")
    ordered = models.BooleanField(db_default=False, help_text="Its messages are numbered, and none overtakes another.")
    next_number = models.BigIntegerField(db_default=0)
    leased_until = models.DateTimeField(default=timezone.now, help_text="One worker at a time sends to it.")
    failing_since = models.DateTimeField(null=True)
    one_at_a_time_until = models.DateTimeField(null=True, help_text="After a failure, or a 429.")
    paused_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True, help_text="Nothing more can be owed to it.")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["application", "kind", "name"], name="one_endpoint", nulls_distinct=False)
        ]
        permissions = [("operate_endpoint", "Can test, resume and resend")]

    def __str__(self) -> str:
        return f"{self.application or ''} {self.get_kind_display().lower()} {self.name}".strip()

    def get_kind_display(self) -> str:
        return str(channels.of(self.kind).label)

    @property
    def address(self) -> str:
        return channels.of(self.kind).address(self)

    @property
    def slug(self) -> str:
        """Tells it from the application's others."""
        return f"{self.kind}:{self.name}" if self.name else self.kind

    @property
    def takes_tests(self) -> bool:
        # A test would take a number.
        return channels.of(self.kind).takes_tests and not self.ordered


class Delivery(Identified):
    """One message that is owed: its body, or what it is about, so that one can be built when it is sent."""

    class Topic(models.TextChoices):
        """Those that every installation has. A channel may bring others."""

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
    topic = models.CharField(max_length=32)
    authorization = models.ForeignKey(Authorization, models.CASCADE, null=True, help_text="Empty for all of them.")
    since = models.DateTimeField(null=True, help_text="What changed from then on; empty for everything.")
    details = models.JSONField(default=dict)
    content_type = models.TextField(db_default="")
    body = models.BinaryField(null=True)
    number = models.BigIntegerField(null=True, help_text="At an ordered endpoint, once it has first been sent.")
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
            models.Index(
                fields=["endpoint", "id"],
                name="delivery_in_line",
                condition=models.Q(body__isnull=False, status__in=["pending", "failed"]),
            ),
        ]

    def __str__(self) -> str:
        return self.webhook_id

    def get_topic_display(self) -> str:
        return str(channels.of(self.endpoint.kind).topics.get(self.topic, self.topic))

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
    """How far one consumer has got."""

    # No consumer's row: it holds the last positions given to events, and the time of the last sweep.
    SWEEP = "sweep"

    consumer = models.CharField(max_length=32, unique=True, default="espi")
    at = models.DateTimeField(help_text="Every revision up to this time is done.")
    change_id = models.BigIntegerField(default=0, help_text="And the next one, up to this change.")
    consent_position = models.BigIntegerField(default=0)
    application_position = models.BigIntegerField(default=0)
    swept_at = models.DateTimeField(null=True, help_text="Shows that a scheduler and a worker are running.")

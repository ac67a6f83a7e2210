import secrets
from datetime import datetime
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import BrinIndex
from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from espi.models import CustomerAgreement, RetailCustomer
from espi.models.base import UNCHECKED, Identified
from oauth import doors
from oauth import scope as scopes
from oauth.models.applications import Application

# `Authorization.holder`, for `oauth_authorization z`.
HOLDER_SQL = "coalesce(nullif(z.former_id, ''), z.public_id)"


class Authorization(Identified):
    """One consent. Only `oauth.consent` changes it."""

    application = models.ForeignKey(Application, models.PROTECT, related_name="authorizations", db_index=False)
    customer = models.ForeignKey(RetailCustomer, models.CASCADE, related_name="authorizations")
    agreements = models.ManyToManyField(CustomerAgreement, related_name="authorizations")
    door = models.CharField(
        max_length=16, default=doors.ESPI, db_default=doors.ESPI, help_text="The only one at which it holds."
    )
    scope = models.CharField(max_length=scopes.LONGEST)
    requested_scope = models.TextField()
    granted_at = models.DateTimeField(db_index=True)
    ends_at = models.DateTimeField(null=True, help_text="When it lapses by itself.")
    ended_at = models.DateTimeField(null=True, db_index=True, help_text="When it was revoked, or found to have lapsed.")
    data_start = models.BigIntegerField(null=True, help_text="The publishedPeriod, in epoch seconds.")
    data_end = models.BigIntegerField(null=True)
    one_time = models.BooleanField(default=False)
    opened_at = models.DateTimeField(help_text="Its grant, by the store's clock.")
    widened_at = models.DateTimeField(null=True, help_text="When more of the past last came into view.")
    updated_at = models.DateTimeField()
    reminded = models.BooleanField(default=False, help_text="Of its present end.")
    former_id = models.TextField(db_default="", default="", help_text="Its subscription id in the system it came from.")

    class Meta(Identified.Meta):
        constraints = [
            *Identified.Meta.constraints,
            models.UniqueConstraint(
                fields=["former_id", "application"], condition=~models.Q(former_id=""), name="former_id_once"
            ),
        ]
        indexes = [
            models.Index(fields=["application", "id"], name="authorization_by_application"),
            models.Index(fields=["ends_at"], name="authorization_by_end", condition=models.Q(ended_at=None)),
        ]

    def __str__(self) -> str:
        return self.public_id

    @property
    def holder(self) -> str:
        """The id by which its third party knows it. A former one means nothing outside that application."""
        return self.former_id or self.public_id

    @staticmethod
    def held_as(holder: str) -> models.Q:
        """For finding one among a single application's."""
        return models.Q(public_id=holder) | (models.Q(former_id=holder) & ~models.Q(former_id=""))

    def is_live(self, *, at: datetime) -> bool:
        return self.ended_at is None and (self.ends_at is None or at < self.ends_at)

    @property
    def granted(self) -> Any:
        """Its scope, as its door reads it."""
        return doors.named(self.door).parse(self.scope)


def new_confirmation_number() -> str:
    # No letters that are mistaken for others when read over the telephone.
    alphabet = "23456789ABCDEFGHJKMNPQRSTUVWXYZ"
    base = len(alphabet)
    # One draw, since an import of consents makes very many.
    number = secrets.randbelow(base**12)
    letters = "".join(alphabet[number // base**place % base] for place in range(12))
    return "-".join((letters[:4], letters[4:8], letters[8:]))


class AuthorizationEvent(models.Model):
    """One step in a consent's history, and the customer's receipt for it."""

    class Kind(models.TextChoices):
        GRANTED = "granted", _("Sharing started")
        CARRIED = "carried", _("Sharing carried over from our previous system")
        CHANGED = "changed", _("Sharing changed")
        MOVED = "moved", _("Sharing adjusted to a move")
        JOINED = "joined", _("Sharing adjusted to a meter exchange")
        SUBSCRIPTION = "subscription", _("Deliveries changed")
        EXPIRING = "expiring", _("Sharing ends soon")
        REVOKED = "revoked", _("Sharing stopped")
        EXPIRED = "expired", _("Sharing ended")

    class By(models.TextChoices):
        CUSTOMER = "customer", _("you")
        THIRD_PARTY = "third party", _("the company")
        UTILITY = "utility", _("the utility")
        CLOCK = "clock", _("the end date")

    authorization = models.ForeignKey(Authorization, models.CASCADE, related_name="events")
    confirmation_number = models.CharField(max_length=14, unique=True, default=new_confirmation_number)
    kind = models.CharField(max_length=16, choices=Kind)
    by = models.CharField(max_length=16, choices=By)
    actor = models.TextField(blank=True, help_text="The member of staff, or the command.")
    note = models.TextField(blank=True)
    terms = models.JSONField(help_text="The terms after it, as they were worded that day.")
    at = models.DateTimeField()
    # The facts that its consumers need, since the authorization may have changed again before they read it.
    usage_point_ids = ArrayField(models.BigIntegerField(), default=list, help_text="Those shared after it.")
    dated_at = models.DateTimeField(null=True, help_text="By the store's clock.")
    reopened = models.BooleanField(default=False, help_text="All that is shared must be read again.")
    took_away = models.BooleanField(default=False, help_text="Some entries went out of view.")
    announced = models.BooleanField(db_default=False, default=False, help_text="Of one carried over: a mail was owed.")
    dispatched = models.BooleanField(default=False, help_text="It has been handed to the consumers.")
    position = models.BigIntegerField(null=True, unique=True, help_text="In the order in which they get events.")

    class Meta:
        indexes = [models.Index(fields=["id"], name="consent_event_waiting", condition=models.Q(dispatched=False))]

    @property
    def language(self) -> str:
        """That of its terms."""
        return self.terms.get("language", "en")


class Subscription(models.Model):
    """How a third party hears of an authorization's new data. It shares the authorization's id."""

    class Method(models.TextChoices):
        NOTIFY = "notify"
        PUSH = "push"
        PULL = "pull"

    authorization = models.OneToOneField(Authorization, models.CASCADE, primary_key=True, related_name="subscription")
    method = models.CharField(max_length=8, choices=Method, blank=True, help_text="Empty to follow the addresses.")
    daily = models.BooleanField(default=False)
    usage_point = models.CharField(max_length=20, blank=True, help_text="The public id of one; empty for all.")
    published_at = models.DateTimeField(default=timezone.now)
    updated_at = models.DateTimeField(default=timezone.now)


class Disclosure(models.Model):
    """The times in one day that the same data of a customer was fetched or sent. Each is counted before it leaves."""

    authorization = models.ForeignKey(Authorization, related_name="disclosures", **UNCHECKED)
    at = models.DateTimeField()
    count = models.IntegerField(default=1, db_default=1)
    last_at = models.DateTimeField(null=True, help_text="Empty if it happened once.")
    pushed = models.BooleanField()
    personal = models.BooleanField(help_text="Personal details, not usage.")
    parts = models.PositiveSmallIntegerField(help_text="Bits for readings, costs, summaries and so on.")
    usage_point_ids = ArrayField(models.BigIntegerField())
    start = models.BigIntegerField(null=True, help_text="The period that the readings and bills span.")
    end = models.BigIntegerField(null=True)
    exactly = models.JSONField(null=True, help_text="Where there were gaps, or meters differed: what of each.")
    updated_min = models.DateTimeField(null=True, help_text="Only what changed since then.")
    resource = models.CharField(max_length=64)
    correlation_id = models.CharField(max_length=128)
    last_correlation_id = models.CharField(max_length=128, default="", db_default="")
    day = models.DateField(null=True, help_text="In the utility's time zone.")
    likeness = models.BinaryField(null=True, help_text="A digest of what left. Without one, no other is counted here.")

    class Meta:
        constraints = [
            # The day comes first, so that today's writes touch only the index's end.
            models.UniqueConstraint(
                fields=["day", "authorization", "likeness"],
                condition=models.Q(likeness__isnull=False),
                name="one_record_of_like_disclosures",
            )
        ]
        indexes = [
            models.Index(fields=["authorization", "-id"], name="disclosure_by_authorization"),
            BrinIndex(fields=["at"], name="disclosure_by_time"),
        ]

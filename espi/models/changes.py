from django.db import models

from espi.models.base import UNCHECKED


class Clock(models.Model):
    """One row: the time given to the last commit. See `espi.revisions`."""

    at = models.DateTimeField()


class Revision(models.Model):
    """One committed write to the store."""

    # Null only inside the transaction that is making it.
    at = models.DateTimeField(null=True, unique=True)


class Change(models.Model):
    """What a revision did to one series, summary, usage point or agreement. It holds the facts as they then were."""

    # Beside the standard's names for resources.
    MOVE = "Move"
    JOIN = "Join"
    RETENTION = "Retention"
    LOGIN = "Login"

    revision = models.ForeignKey(Revision, **UNCHECKED)
    # Plain ids, since a change outlives what it deleted.
    usage_point_id = models.BigIntegerField()
    resource = models.CharField(max_length=32, help_text="A name from the standard, or Move, Retention or Login.")
    agreement_id = models.BigIntegerField(null=True, help_text="The one tenancy that it concerns; empty for any.")
    widened = models.BooleanField(db_default=False, help_text="That tenancy now reaches more of the meter's data.")
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    # The entry's path below its usage point, if it was deleted; and for a series, what it measured.
    deleted_path = models.TextField(null=True)
    reading_type = models.JSONField(null=True)

    class Meta:
        indexes = [models.Index(fields=["revision", "id"], name="change_by_revision")]


class Deletion(models.Model):
    """An entry that a customer's third parties may hold, and that was deleted or has gone out of their view."""

    revision = models.ForeignKey(Revision, related_name="+", **UNCHECKED)
    customer_id = models.BigIntegerField()
    agreement_id = models.BigIntegerField(null=True, help_text="For whoever reads this tenancy.")
    authorization_id = models.BigIntegerField(null=True, help_text="Or for this consent alone, which was narrowed.")
    usage_point_id = models.BigIntegerField()
    path = models.TextField(help_text="From UsagePoint on.")
    # What it takes to tell whether a reader could see the entry.
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    service = models.PositiveIntegerField(null=True)
    reading_type = models.JSONField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["customer_id", "revision"], name="deletion_by_customer"),
            models.Index(fields=["revision"], name="deletion_by_revision"),
        ]


class QuietTenancy(models.Model):
    """A tenancy that its meter's latest changes did not concern, so that its version must not follow the meter's."""

    agreement = models.OneToOneField("espi.CustomerAgreement", models.CASCADE, primary_key=True, related_name="+")
    revision = models.ForeignKey(Revision, related_name="+", help_text="The last that did concern it.", **UNCHECKED)


class Restore(models.Model):
    """A backup was restored. Readers may have seen changes, between the backup and this revision, that are lost."""

    revision = models.OneToOneField(Revision, models.CASCADE, primary_key=True, related_name="+")
    backed_up_at = models.DateTimeField(help_text="The store's clock in the backup.")


class FirstZoneId(models.Model):
    """A zone whose LocalTimeParameters were served under an id that may start with a digit. It keeps that id."""

    zone = models.CharField(max_length=64, primary_key=True)

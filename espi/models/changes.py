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
    """What a revision did to one series, summary, usage point or agreement."""

    revision = models.ForeignKey(Revision, **UNCHECKED)
    # Plain ids, since a change outlives what it deleted.
    usage_point_id = models.BigIntegerField()
    resource = models.CharField(max_length=32, help_text="A name from the standard, or Move.")
    agreement_id = models.BigIntegerField(null=True, help_text="For a Move: the tenancy that lost this period.")
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    # The entry's path below its usage point, if it was deleted; and for a series, what it measured.
    deleted_path = models.TextField(null=True)
    reading_type = models.JSONField(null=True)

    class Meta:
        indexes = [models.Index(fields=["revision", "id"], name="change_by_revision")]

from django.db import models
from django.utils import timezone

from espi.models.base import UNCHECKED, Identified
from espi.models.changes import Revision


class Import(Identified):
    """The record of one file: who brought it, and what came of it."""

    class Status(models.TextChoices):
        WAITING = "waiting"
        STORED = "stored"
        CHECKED = "checked"
        REFUSED = "refused"

    by = models.TextField()
    name = models.TextField()
    sha256 = models.CharField(max_length=64, blank=True)
    options = models.JSONField(default=dict)
    roster = models.BooleanField(default=False, help_text="It lists customers, not readings.")
    bills = models.BooleanField(default=False, db_default=False, help_text="It is a table of bills.")
    status = models.CharField(max_length=16, choices=Status)
    report = models.JSONField(default=dict)
    attempts = models.PositiveSmallIntegerField(default=0)
    revision = models.ForeignKey(Revision, null=True, related_name="+", **UNCHECKED)
    received_at = models.DateTimeField(default=timezone.now, db_index=True)
    finished_at = models.DateTimeField(null=True)

    class Meta(Identified.Meta):
        indexes = [models.Index(fields=["id"], name="import_waiting", condition=models.Q(status="waiting"))]

    def __str__(self) -> str:
        return self.name


class ImportProfile(models.Model):
    """Options of an import, saved under a name."""

    name = models.CharField(max_length=64, unique=True)
    options = models.JSONField()
    by = models.TextField()
    saved_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name


class UploadPart(models.Model):
    """A piece of a file that waits for a worker, which may be on another machine."""

    upload = models.ForeignKey(Import, models.CASCADE, related_name="parts")
    data = models.BinaryField()

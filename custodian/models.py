"""What the server records about itself."""

from django.contrib.postgres.fields import ArrayField
from django.db import models


class Traffic(models.Model):
    """The requests of one hour to one door."""

    hour = models.DateTimeField()
    door = models.CharField(max_length=16, help_text="api, oauth or pages.")
    status_class = models.PositiveSmallIntegerField(help_text="2 for 2xx, and so on.")
    requests = models.BigIntegerField()
    seconds = models.FloatField(help_text="To the first byte, summed.")
    buckets = ArrayField(models.BigIntegerField(), help_text="See `custodian.monitoring.traffic.BOUNDS`.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["hour", "door", "status_class"], name="traffic_per_hour")]


class RecentRequest(models.Model):
    """One of an application's last requests, for its developer and its reviewer."""

    # A plain id, so that writing these takes no lock on the application.
    application_id = models.BigIntegerField()
    at = models.DateTimeField()
    method = models.CharField(max_length=8)
    route = models.TextField()
    status = models.PositiveSmallIntegerField()
    milliseconds = models.PositiveIntegerField()
    correlation_id = models.CharField(max_length=128)

    class Meta:
        indexes = [models.Index(fields=["application_id", "-id"], name="request_by_application")]


class CacheEntry(models.Model):
    """The table of Django's database cache."""

    cache_key = models.CharField(max_length=255, primary_key=True)
    value = models.TextField()
    expires = models.DateTimeField(db_index=True)

from django.db import models
from django.utils.translation import gettext_lazy as _

from custodian.delivery.models import Endpoint
from oauth.models import Authorization

# Its name on tokens and consents, and its kind of endpoint.
DOOR = "ocf"


class EventType(models.TextChoices):
    """In the order in which the events of one moment are sent."""

    DEVICES_UNREGISTERED = "devices_unregistered", _("Devices unregistered")
    DEVICES_REGISTERED = "devices_registered", _("Devices registered")
    DEVICES_ONLINE = "devices_online", _("Devices online")
    DEVICES_OFFLINE = "devices_offline", _("Devices offline")
    RESOURCES_UNPUBLISHED = "resources_unpublished", _("Resources unpublished")
    RESOURCES_PUBLISHED = "resources_published", _("Resources published")
    RESOURCE_CONTENTCHANGED = "resource_contentchanged", _("Content changed")
    SUBSCRIPTION_CANCELLED = "subscription_cancelled", _("Subscription cancelled")


class OfMeter(models.Model):
    """What one authorization keeps of one usage point."""

    authorization = models.ForeignKey(Authorization, models.CASCADE, related_name="+")
    # A plain id, so that the store deletes its usage points without knowing of this door.
    usage_point_id = models.BigIntegerField()

    class Meta:
        abstract = True
        constraints = [models.UniqueConstraint(fields=["usage_point_id", "authorization"], name="one_ocf_%(class)s")]


class Period(OfMeter):
    """A time period that the Origin Cloud has written, in epoch seconds."""

    start = models.BigIntegerField()
    stop = models.BigIntegerField(null=True)


class Tally(OfMeter):
    """Totals as they were last worked out. Deleting one loses nothing. See `tallies`."""

    content = models.JSONField()


class Subscription(models.Model):
    """Its endpoint holds its id, its address and its secret. Lock the endpoint before changing this row."""

    endpoint = models.OneToOneField(Endpoint, models.CASCADE, primary_key=True, related_name="+")
    authorization = models.ForeignKey(Authorization, models.CASCADE, related_name="+")
    device_id = models.CharField(max_length=36, blank=True, help_text="Empty for the set of devices.")
    href = models.CharField(max_length=32, blank=True, help_text="Empty for a whole device.")
    interface = models.CharField(max_length=32, blank=True)
    event_types = models.JSONField()
    media_type = models.CharField(max_length=32)
    correlation_id = models.CharField(max_length=128, blank=True)
    created_at = models.DateTimeField()
    told = models.JSONField(null=True, help_text="The state that its events add up to; empty before the first.")
    due_at = models.DateTimeField(null=True, db_index=True, help_text="When that state may next be out of date.")

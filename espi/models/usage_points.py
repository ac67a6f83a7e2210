from enum import IntFlag

from django.contrib.postgres.constraints import ExclusionConstraint
from django.contrib.postgres.fields import RangeOperators
from django.db import models
from django.utils import timezone

from espi.models.base import UNCHECKED, Published, Range


class Sent(IntFlag):
    """Under which numbers a usage point's data has come. Only what came under a meter's can follow that meter."""

    READINGS_BY_METER = 1
    READINGS_BY_USAGE_POINT = 2
    SUMMARIES_BY_METER = 4
    SUMMARIES_BY_USAGE_POINT = 8

    READINGS = READINGS_BY_METER | READINGS_BY_USAGE_POINT
    SUMMARIES = SUMMARIES_BY_METER | SUMMARIES_BY_USAGE_POINT
    BY_METER = READINGS_BY_METER | SUMMARIES_BY_METER
    BY_USAGE_POINT = READINGS_BY_USAGE_POINT | SUMMARIES_BY_USAGE_POINT


class UsagePoint(Published):
    """A place of service. It outlasts its meters and its tenants, and holds nothing of theirs."""

    reference = models.TextField(help_text="The utility's private meter or service point number.")
    service_point = models.TextField(blank=True, db_default="", default="", help_text="The place's own number.")
    sent = models.PositiveSmallIntegerField(db_default=0, default=0, help_text="Bits of `Sent`.")
    source = models.TextField(blank=True, help_text="The link by which Green Button files name it.")
    listed = models.BooleanField(default=False, help_text="The utility has named it by its reference.")
    service = models.PositiveIntegerField(null=True, help_text="ServiceKind; empty until a file tells.")
    zone = models.CharField(max_length=64)
    zone_assumed = models.BooleanField(default=False, help_text="Nothing has named its zone, so it has the utility's.")
    zone_rules = models.CharField(
        max_length=16, db_default="", help_text="The digest of the ZoneRules that its days follow; empty if not known."
    )
    sandbox = models.BooleanField(default=False)
    latest_revision = models.ForeignKey(
        "espi.Revision", related_name="+", help_text="The last to touch it or anything beneath it.", **UNCHECKED
    )

    class Meta(Published.Meta):
        constraints = [
            *Published.Meta.constraints,
            models.UniqueConstraint(fields=["reference"], name="one_usage_point_per_reference"),
            models.UniqueConstraint(
                fields=["service_point"],
                condition=~models.Q(service_point=""),
                name="one_usage_point_per_service_point",
            ),
        ]
        indexes = [models.Index(fields=["source"], name="usage_point_by_source", condition=~models.Q(source=""))]

    def __str__(self) -> str:
        return self.reference


class Installation(models.Model):
    """A meter's stay at a usage point. One that the roster has only ever named by one number has none."""

    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, related_name="installations")
    meter = models.TextField(help_text="The utility's private number.")
    installed = models.BigIntegerField(null=True, help_text="Epoch seconds; empty for all the past.")
    removed = models.BigIntegerField(null=True, help_text="Epoch seconds, exclusive, if the roster has said.")
    installed_clock = models.BigIntegerField(null=True, help_text="As a CustomerAgreement's `start_clock`.")
    removed_clock = models.BigIntegerField(null=True)
    end = models.BigIntegerField(null=True, help_text="Its removal, or else when another meter came or it went on.")
    meter_index = models.PositiveIntegerField(default=0, help_text="How many meters stood there before it.")
    published_at = models.DateTimeField(default=timezone.now, editable=False)
    revision = models.ForeignKey("espi.Revision", related_name="+", editable=False, **UNCHECKED)

    class Meta:
        indexes = [models.Index(fields=["meter"], name="installation_by_meter")]
        constraints = [
            models.CheckConstraint(condition=models.Q(installed__lte=models.F("end")), name="installation_in_order"),
            ExclusionConstraint(
                name="one_meter_at_a_time",
                expressions=[
                    (Range("usage_point", "usage_point", models.Value("[]")), RangeOperators.OVERLAPS),
                    (Range("installed", "end"), RangeOperators.OVERLAPS),
                ],
                # A stay's end is worked out once the next one is stored.
                deferrable=models.Deferrable.DEFERRED,
            ),
        ]

    def __str__(self) -> str:
        return self.meter


class ZoneRules(models.Model):
    """Rules by which stored days and dates were worked out, kept until no usage point follows them."""

    zone = models.CharField(max_length=64)
    digest = models.CharField(max_length=16, help_text="Empty where the rules are not known.")
    tzif = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["zone", "digest"], name="zone_rules_once")]

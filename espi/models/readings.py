from django.db import models

from espi.models.base import UNCHECKED, Published
from espi.models.changes import Revision
from espi.models.usage_points import UsagePoint


class ReadingType(Published):
    """The codes that describe one series. Each series has its own, since finer data changes its multiplier."""

    content = models.JSONField(help_text="The standard's elements, by name.")


class MeterReading(Published):
    """One series: a usage point and what is measured there."""

    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, related_name="meter_readings", db_index=False)
    reading_type = models.OneToOneField(ReadingType, models.CASCADE, related_name="meter_reading")
    meaning = models.CharField(max_length=64, help_text="See `espi.codes.meaning`.")
    interval = models.BigIntegerField(help_text="Seconds; see `espi.codes.interval_of`.")
    channel = models.PositiveIntegerField(default=0, help_text="Tells apart series that are otherwise alike.")
    meter_index = models.PositiveIntegerField(
        db_default=0, default=0, help_text="For a register: that of its meter's Installation."
    )
    source = models.TextField(blank=True, help_text="The last sender's name for it. A hint, never its identity.")
    source_exponent = models.SmallIntegerField(default=0, help_text="The scale of the last sender's numbers.")
    longest = models.BigIntegerField(default=0, help_text="Its longest reading, which bounds a search by time.")

    class Meta(Published.Meta):
        constraints = [
            *Published.Meta.constraints,
            models.UniqueConstraint(
                fields=["usage_point", "meaning", "interval", "channel"], name="one_series_per_meaning"
            ),
        ]


class IntervalBlock(models.Model):
    """The readings of one series that start on one local day."""

    pk = models.CompositePrimaryKey("meter_reading", "day")
    meter_reading = models.ForeignKey(MeterReading, models.CASCADE, related_name="blocks", db_index=False)
    day = models.IntegerField(help_text="Local days since 1970.")
    start = models.BigIntegerField()
    end = models.BigIntegerField(help_text="Exclusive; at least a second after the last start.")
    packed = models.BinaryField(help_text="See `espi.series.pack`.")
    by_clock = models.BooleanField(
        null=True, help_text="All its times were given as local times in the meter's zone; empty if not known."
    )
    published_at = models.DateTimeField()
    revision = models.ForeignKey(Revision, related_name="+", **UNCHECKED)

    class Meta:
        indexes = [models.Index(fields=["meter_reading", "revision"], name="block_by_revision")]


class SupersededReadings(models.Model):
    """Readings as they stood before a revision corrected or withdrew them."""

    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, related_name="superseded")
    reading_type = models.JSONField()
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    packed = models.BinaryField()
    revision = models.ForeignKey(Revision, related_name="+", **UNCHECKED)

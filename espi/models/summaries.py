from django.db import models

from espi.models.base import Published
from espi.models.usage_points import UsagePoint


class Summary(Published):
    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, db_index=False)
    start = models.BigIntegerField()
    end = models.BigIntegerField()
    channel = models.PositiveIntegerField(default=0, help_text="Tells apart summaries of the same period.")
    content = models.JSONField(help_text="The standard's elements, by name.")
    superseded = models.JSONField(default=list, help_text="Its content before each correction.")

    class Meta(Published.Meta):
        abstract = True
        constraints = [
            *Published.Meta.constraints,
            models.UniqueConstraint(fields=["usage_point", "start", "end", "channel"], name="%(class)s_per_period"),
        ]


class UsageSummary(Summary):
    """A bill, with its line items."""


class ElectricPowerQualitySummary(Summary):
    """Interruptions, dips and flicker in one period."""


SUMMARIES: dict[str, type[UsageSummary | ElectricPowerQualitySummary]] = {
    "UsageSummary": UsageSummary,
    "ElectricPowerQualitySummary": ElectricPowerQualitySummary,
}

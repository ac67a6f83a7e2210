from django.db import models

from espi.models.base import UNCHECKED
from espi.models.changes import Revision
from espi.models.usage_points import UsagePoint


class Arrivals(models.Model):
    """Which recent days of a usage point have readings. `espi.arrivals` counts it anew when the blocks change."""

    # With no constraint, so that counting and deleting a usage point cannot fail each other.
    usage_point = models.OneToOneField(
        UsagePoint, models.CASCADE, primary_key=True, related_name="+", db_constraint=False
    )
    revision = models.ForeignKey(Revision, related_name="+", help_text="Its latest when it was counted.", **UNCHECKED)
    first_day = models.IntegerField(help_text="Local days since 1970: the day of the lowest bit below.")
    whole_days = models.BigIntegerField(help_text="A bit for each day.")
    partial_days = models.BigIntegerField()
    read_until = models.BigIntegerField(null=True, help_text="The end of its newest reading; empty if it has none.")
    due_by = models.BigIntegerField(null=True, help_text="When it is silent, unless a newer reading has come.")

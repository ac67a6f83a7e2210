from django.db import models

from espi.models.base import UNCHECKED, Published


class UsagePoint(Published):
    """A meter, or the point of service where one stands. It outlasts its tenants and holds nothing of theirs."""

    reference = models.TextField(help_text="The utility's private meter or service point number.")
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
        ]
        indexes = [models.Index(fields=["source"], name="usage_point_by_source", condition=~models.Q(source=""))]

    def __str__(self) -> str:
        return self.reference


class ZoneRules(models.Model):
    """Rules by which stored days and dates were worked out, kept until no usage point follows them."""

    zone = models.CharField(max_length=64)
    digest = models.CharField(max_length=16, help_text="Empty where the rules are not known.")
    tzif = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["zone", "digest"], name="zone_rules_once")]

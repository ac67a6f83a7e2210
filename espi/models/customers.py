from django.conf import settings
from django.contrib.postgres.constraints import ExclusionConstraint
from django.contrib.postgres.fields import RangeOperators
from django.db import models
from django.db.models.functions import Lower

from espi.models.base import UNCHECKED, Published, Range
from espi.models.usage_points import UsagePoint


def _language(help_text: str) -> "models.CharField[str, str]":
    return models.CharField(max_length=16, blank=True, db_default="", default="", help_text=help_text)


class RetailCustomer(Published):
    """The holder of one account with the utility. Served as a Customer and a CustomerAccount."""

    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="customer")
    account = models.CharField(max_length=256, null=True, unique=True)
    name = models.CharField(max_length=256, blank=True)
    email = models.EmailField(blank=True)
    address = models.JSONField(default=dict, help_text="A StreetAddress, in the standard's words.")
    sandbox = models.BooleanField(default=False, help_text="Made up, for third parties to try their software on.")
    erased = models.BooleanField(default=False, help_text="Only a blank is left, for ended authorizations to rest on.")
    chosen_language = _language("Set by the customer, with the switch on a page.")
    visit_language = _language("What their browser or a third party asked for at their last visit.")
    roster_language = _language("What the utility has on record.")

    class Meta(Published.Meta):
        indexes = [models.Index(Lower("email"), name="customer_by_email")]

    def __str__(self) -> str:
        return self.name or self.account or (self.user.get_username() if self.user else self.public_id)

    @property
    def language(self) -> str:
        """The one in which to write to them."""
        # A browser that nobody has set asks for English, so that does not outweigh the roster.
        visited = self.visit_language if self.visit_language != settings.LANGUAGE_CODE else ""
        offered = dict(settings.LANGUAGES)
        wishes = (self.chosen_language, visited, self.roster_language)
        return next((each for each in wishes if each in offered), settings.LANGUAGE_CODE)


class _Range(Range):
    """The first migration knows it by this name."""


class CustomerAgreement(Published):
    """A customer's tenancy of a usage point, with the personal details that belong to it."""

    customer = models.ForeignKey(RetailCustomer, models.CASCADE, related_name="agreements")
    usage_point = models.ForeignKey(UsagePoint, models.CASCADE, related_name="agreements")
    start = models.BigIntegerField(null=True, help_text="Epoch seconds; empty for all the past.")
    end = models.BigIntegerField(null=True, help_text="Epoch seconds, exclusive; empty until the customer moves out.")
    start_clock = models.BigIntegerField(
        null=True, help_text="Where the start was given as a local date or time: that, as if it were UTC."
    )
    end_clock = models.BigIntegerField(null=True, help_text="Likewise for the end. Both follow the meter's zone.")
    widened = models.ForeignKey(
        "espi.Revision", null=True, related_name="+", help_text="The last to lengthen its period.", **UNCHECKED
    )
    number = models.CharField(max_length=256, blank=True)
    title = models.CharField(max_length=256, blank=True, help_text="What the customer's own file calls the meter.")
    address = models.JSONField(default=dict, help_text="The service address, as a StreetAddress.")
    serial_number = models.CharField(max_length=256, blank=True)
    supplier = models.CharField(max_length=256, blank=True, help_text="Where that is not the utility itself.")
    programs = models.JSONField(default=list, db_default=[], help_text="Its `espi.programs.Membership`s.")

    class Meta(Published.Meta):
        constraints = [
            *Published.Meta.constraints,
            models.CheckConstraint(condition=models.Q(start__lt=models.F("end")), name="agreement_ends_after_start"),
            ExclusionConstraint(
                name="one_tenant_at_a_time",
                expressions=[
                    # A range of one id, because equality here would need the btree_gist extension.
                    (_Range("usage_point", "usage_point", models.Value("[]")), RangeOperators.OVERLAPS),
                    (_Range("start", "end"), RangeOperators.OVERLAPS),
                ],
            ),
        ]

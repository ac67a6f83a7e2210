"""Customers, their consents, and the records of both."""

from datetime import timedelta
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.db.models import Max, Min
from django.db.models.functions import Lower
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.api.messages import requests
from custodian.demand_response import programs
from custodian.staff.records import Operation, Records, link, table
from custodian.web.forms import DateField
from espi import codes, localtime
from espi.models import RetailCustomer, UsagePoint
from espi.resources import USAGE
from espi.selection import Query
from oauth import consent, doors, scope, wording
from oauth.models import Application, Authorization, AuthorizationEvent, Disclosure

# The function blocks for electricity, gas and water.
_SERVICES = {5, 10, 11}
_SECONDS_IN_A_MONTH = 2_629_800
_NUMBERS = ("reference", "service_point", "installations__meter")


def _shareable() -> list[tuple[str, Any]]:
    return [(each.name, each.label) for each in wording.CHOICES if each.name != "programs" or programs.are_offered()]


class PaperConsentForm(forms.Form):
    application = forms.ModelChoiceField(
        Application.third_parties().filter(status=Application.Status.PRODUCTION).order_by("name"), label=_("Company")
    )
    shared = forms.MultipleChoiceField(
        label=_("What the customer agreed to"),
        widget=forms.CheckboxSelectMultiple,
        choices=_shareable,
        initial=["readings", "summaries"],
    )
    months = forms.IntegerField(
        label=_("Months of history"), min_value=0, max_value=600, required=False, help_text=_("Empty for all.")
    )
    last_day = DateField(label=_("Last day"), required=False, help_text=_("Empty for until it is revoked."))
    note = forms.CharField(
        label=_("Where the signed form is kept"), max_length=200, help_text=_("Shown on the customer's receipt.")
    )

    def clean_shared(self) -> list[str]:
        """So that nothing unticked is shared by implication."""
        shared = self.cleaned_data["shared"]
        if {"export", "demand", "registers", "temperature", "costs"} & set(shared) and "readings" not in shared:
            raise forms.ValidationError(_("That needs the meter readings too."))
        if {"bills", "peaks"} & set(shared) and "summaries" not in shared:
            raise forms.ValidationError(_("That needs the total use for each bill too."))
        return shared

    def clean_last_day(self) -> Any:
        if (day := self.cleaned_data["last_day"]) and day < timezone.localdate():
            raise forms.ValidationError(_("Choose today or a later day."))
        return day


def _record_on_paper(customer: RetailCustomer, said: dict[str, Any], actor: str) -> Authorization:
    blocks = {block for each in wording.CHOICES if each.name in said["shared"] for block in each.blocks}
    if blocks & scope.USAGE:
        blocks |= _SERVICES & said["application"].allowed.completed().blocks
    ends = said["last_day"] and localtime.midnight(settings.CUSTODIAN_TIME_ZONE, said["last_day"] + timedelta(1))
    history = None if said["months"] is None else said["months"] * _SECONDS_IN_A_MONTH
    asked = scope.Scope(frozenset(blocks), history, frozenset({("PreferredAuthEndDate", str(ends or 0))}))
    return consent.grant_on_paper(
        said["application"], customer, asked, actor=actor, note=said["note"], at=timezone.now()
    )


@admin.register(RetailCustomer)
class CustomerAdmin(Records):
    list_display = ("__str__", "account", "email", "sandbox")
    list_select_related = ("user",)
    found_by = ("account", *(f"agreements__usage_point__{each}" for each in _NUMBERS), "user__username", "email")
    search_help_text = _("A whole account number, meter or service point number, e-mail address or username.")
    fields = ("name", "account", "email", "user", "meters", "consents")
    operations = (
        Operation(
            "paper-consent",
            _("Record a paper consent"),
            "oauth.add_authorization",
            _record_on_paper,
            _("It covers all the customer's present meters. The company collects its tokens in the developer console."),
            PaperConsentForm,
            lambda row: not row.sandbox,
        ),
    )

    def get_queryset(self, request: Any) -> Any:
        return super().get_queryset(request).filter(erased=False)

    def matching(self, lookup: str, term: str) -> Any:
        if lookup == "email":
            return RetailCustomer.objects.alias(lower=Lower("email")).filter(lower=term.lower())
        return super().matching(lookup, term)

    @admin.display(description=_("Meters"))
    def meters(self, row: RetailCustomer) -> str:
        held = row.agreements.select_related("usage_point")
        rows = (
            (each.usage_point.reference, wording.meter(each), wording.date(each.start) if each.start else "-")
            for each in held
        )
        return table((_("Reference"), _("Meter"), _("Moved in")), rows)

    @admin.display(description=_("Authorizations"))
    def consents(self, row: RetailCustomer) -> str:
        found = row.authorizations.select_related("application").order_by("-pk")
        rows = (
            (
                link(each, each.application),
                wording.date(each.granted_at),
                _("Live") if _is_live(each) else _("Ended"),
            )
            for each in found
        )
        return table((_("Company"), _("Granted"), _("Status")), rows)


class RevocationForm(forms.Form):
    note = forms.CharField(label=_("Reason"), max_length=200, help_text=_("Shown on the customer's receipt."))


def _is_live(row: Authorization) -> bool:
    return row.is_live(at=timezone.now())


@admin.register(Authorization)
class AuthorizationAdmin(Records):
    list_display = ("public_id", "application", "customer", "granted_at", "ended_at")
    list_select_related = ("application", "customer__user")
    found_by = ("public_id", "former_id", "customer__account", "events__confirmation_number")
    search_help_text = _("A whole id, account number or confirmation number.")
    fields = ("company", "customer", "granted_at", "ends_at", "ended_at", "terms", "history")
    operations = (
        Operation(
            "revoke",
            _("Revoke"),
            "oauth.change_authorization",
            lambda row, said, actor: consent.revoke(
                authorization=row, by=consent.By.UTILITY, actor=actor, at=timezone.now(), **said
            ),
            _("The company is notified, and the customer gets a receipt."),
            RevocationForm,
            _is_live,
        ),
        Operation(
            "resend",
            _("Deliver all its data again"),
            "oauth.change_authorization",
            lambda row, said, actor: requests.deliver(
                row.application, USAGE, Query(), authorization=row, at=timezone.now()
            ),
            applies=_is_live,
        ),
    )

    def name_of(self, row: Authorization) -> str:
        return _("%(customer)s, sharing with %(company)s") % {"customer": row.customer, "company": row.application}

    @admin.display(description=_("Company"))
    def company(self, row: Authorization) -> str:
        """Not a link, since support may not open applications."""
        return row.application.name

    @admin.display(description=_("Terms"))
    def terms(self, row: Authorization) -> str:
        said = wording.terms(row, consent.terms_of(row).agreements)
        return table(
            (_("What"),),
            zip([*said["meters"], *said["usage"], *said["personal"], said["history"], said["end"], row.scope]),
        )

    @admin.display(description=_("History"))
    def history(self, row: Authorization) -> str:
        events = row.events.order_by("-pk")[:100]
        rows = (
            (wording.date(each.at), each.get_kind_display(), each.actor or each.by, each.confirmation_number, each.note)
            for each in events
        )
        return table((_("When"), _("What"), _("Who"), _("Confirmation"), _("Note")), rows)


@admin.register(AuthorizationEvent)
class AuthorizationEventAdmin(Records):
    list_display = ("confirmation_number", "at", "kind", "who", "authorization")
    list_select_related = ("authorization",)
    found_by = ("confirmation_number", "authorization__public_id")
    fields = (*list_display, "note", "terms")

    @admin.display(description=_("Who"))
    def who(self, row: AuthorizationEvent) -> str:
        return row.actor or row.by


@admin.register(Disclosure)
class DisclosureAdmin(Records):
    list_display = ("at", "count", "customer", "company", "what", "pushed")
    list_select_related = ("authorization__application", "authorization__customer")
    found_by = ("authorization__public_id", "authorization__customer__account")
    fields = (
        *("at", "count", "last_at", "customer", "company", "authorization", "what", "meters", "period"),
        *("updated_min", "pushed", "resource", "correlation_id", "last_correlation_id"),
    )

    @admin.display(description=_("Customer"))
    def customer(self, row: Disclosure) -> str:
        return str(row.authorization.customer)

    @admin.display(description=_("Company"))
    def company(self, row: Disclosure) -> str:
        return row.authorization.application.name

    @admin.display(description=_("What"))
    def what(self, row: Disclosure) -> Any:
        if row.personal:
            return _("personal details")
        return ", ".join(doors.named(row.authorization.door).disclosed(row)) or _("which meters there are")

    @admin.display(description=_("Meters"))
    def meters(self, row: Disclosure) -> str:
        found = UsagePoint.objects.filter(pk__in=row.usage_point_ids).order_by("pk")
        return ", ".join(each.reference or each.public_id for each in found)

    @admin.display(description=_("Period"))
    def period(self, row: Disclosure) -> str:
        """From the first reading to the last. The customer's log shows any gaps."""
        if row.start == row.end:
            return "-"
        first = "the beginning" if row.start is None else localtime.rfc3339(row.start)
        last = "then" if row.end is None else localtime.rfc3339(row.end)
        return f"{first} to {last}"


@admin.register(UsagePoint)
class UsagePointAdmin(Records):
    list_display = ("reference", "service_point", "commodity", "zone", "sandbox")
    found_by = (*_NUMBERS, "public_id")
    fields = (*list_display, "public_id", "source", "meters", "series")

    @admin.display(description=_("Meters"))
    def meters(self, row: UsagePoint) -> str:
        def when(moment: int | None) -> str:
            return "-" if moment is None else f"{localtime.moment(moment, row.zone):%Y-%m-%d %H:%M}"

        found = row.installations.order_by("meter_index", "end")
        rows = ((each.meter, when(each.installed), when(each.end)) for each in found)
        return table((_("Meter"), _("Installed"), _("Removed")), rows)

    @admin.display(description=_("Service"))
    def commodity(self, row: UsagePoint) -> str:
        return wording.service(row.service)

    @admin.display(description=_("Series"))
    def series(self, row: UsagePoint) -> str:
        found = row.meter_readings.annotate(first=Min("blocks__start"), last=Max("blocks__end")).exclude(first=None)
        rows = (
            (codes.series_name(each.reading_type.content), wording.date(each.first), wording.date(each.last - 1))
            for each in found
        )
        return table((_("What"), _("From"), _("To")), rows)

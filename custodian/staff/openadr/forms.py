"""What a program manager is asked."""

import re
from datetime import timedelta
from typing import Any

from django import forms
from django.conf import settings
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.openadr import drafts, price_table
from custodian.openadr.models import Role
from custodian.web.forms import DateField
from oauth.models import Application

LONGEST_NAME = 128
LONGEST_EVENT = timedelta(days=7)
LEVELS = (0, 1, 2, 3)
SIGNALS = {
    "SIMPLE": _("A level, from 0 (normal) to 3 (cut the most)"),
    "PRICE": _("A price for each kWh"),
    "IMPORT_CAPACITY_LIMIT": _("A limit on power drawn, in kW"),
    "EXPORT_CAPACITY_LIMIT": _("A limit on power sent to the grid, in kW"),
}
NO_CURRENCY = _("The program has no currency. Change the program to give it one.")


class WithTargets(forms.Form):
    targets = forms.CharField(label=_("Targets"), required=False, widget=forms.Textarea({"rows": 2}))
    about_targets: Any = ""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["targets"].help_text = f"{_('Names such as north-feeder, one on each line.')} {self.about_targets}"

    def clean_targets(self) -> list[str]:
        # Business logic may have made a target with a comma in it, which stays whole.
        existing = self.initial.get("targets", "").splitlines()
        targets = []
        for line in self.cleaned_data["targets"].splitlines():
            targets += [line] if line in existing else [part.strip() for part in line.split(",")]
        if any(len(target) > LONGEST_NAME for target in targets):
            raise forms.ValidationError(_("A target has at most 128 characters."))
        return list(dict.fromkeys(filter(None, targets)))


class GrantForm(WithTargets):
    about_targets = _("They replace those that it has. Empty takes them all away.")


class ProgramForm(WithTargets):
    name = forms.CharField(label=_("Name"), max_length=LONGEST_NAME, help_text=_("Devices find it by this."))
    about = forms.CharField(label=_("Longer name"), max_length=LONGEST_NAME, required=False)
    currency = forms.CharField(label=_("Currency"), required=False, help_text=_("Of its prices, if any, such as USD."))
    is_public = forms.BooleanField(
        label=_("Public"),
        required=False,
        help_text=_("Anyone can read it, and its events that have no targets, without signing in. For tariffs."),
    )
    is_open = forms.BooleanField(
        label=_("Open for enrolment"),
        required=False,
        help_text=_("Customers can join it, alone or through an aggregator. Their VEN is then granted its targets."),
    )
    about_targets = _("Only VENs that were granted one see it and its new events. Empty for every VEN.")
    field_order = ("name", "about", "currency", "is_public", "is_open", "targets")

    def clean_currency(self) -> str:
        code = self.cleaned_data["currency"]
        if code == self.initial.get("currency"):
            return code
        if code and not re.fullmatch("[A-Za-z]{3}", code):
            raise forms.ValidationError(_("Give the currency's three letters, such as USD or EUR."))
        return code.upper()

    def clean(self) -> None:
        if self.cleaned_data.get("is_public") and self.cleaned_data.get("targets"):
            self.add_error("targets", _("A public program is for everyone. Remove the targets, or untick Public."))


class LocalTime(forms.DateTimeField):
    widget = forms.DateTimeInput({"type": "datetime-local"}, format="%Y-%m-%dT%H:%M")

    def validate(self, value: Any) -> None:
        super().validate(value)
        if not 1970 < value.year < 2100:
            raise forms.ValidationError(_("Choose a day between 1971 and 2099."))


class CallForm(WithTargets):
    name = forms.CharField(label=_("Name"), max_length=100, help_text=_("Its date is added to it."))
    start = LocalTime(label=_("Starts"))
    end = LocalTime(label=_("Ends"))
    signal = forms.ChoiceField(label=_("What devices are sent"), choices=list(SIGNALS.items()))
    value = forms.DecimalField(label=_("Value"), max_digits=price_table.MOST_DIGITS)
    priority = forms.IntegerField(
        label=_("Priority"),
        required=False,
        min_value=0,
        max_value=2**31 - 1,
        help_text=_("Where events overlap, the lowest number wins. One with no priority comes last."),
    )
    asks_for_usage = forms.BooleanField(label=_("Ask devices to report what they used"), required=False)
    about_targets = _("Only VENs that were granted one see it. Empty for the program's own.")
    field_order = ("name", "start", "end", "signal", "value", "targets")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["start"].help_text = _("On the clock in %(zone)s.") % {"zone": settings.CUSTODIAN_TIME_ZONE}

    def clean(self) -> None:
        said = self.cleaned_data
        if "start" in said and "end" in said:
            if said["end"] <= said["start"]:
                self.add_error("end", _("It must end after it starts."))
            elif said["end"] <= timezone.now():
                self.add_error("end", _("That time has passed."))
            elif said["end"] - said["start"] > LONGEST_EVENT:
                self.add_error("end", _("An event lasts at most 7 days."))
        if "signal" not in said or "value" not in said:
            return
        if said["signal"] in drafts.PRICES:
            if not self.initial["currency"]:
                self.add_error("signal", NO_CURRENCY)
        elif said["signal"] == "SIMPLE" and said["value"] not in LEVELS:
            self.add_error("value", _("A level is 0, 1, 2 or 3."))
        elif said["value"] < 0:
            self.add_error("value", _("A limit cannot be below 0."))


_FROM_FILE = ("", _("As the file shows"))


class PricesForm(forms.Form):
    file = forms.FileField(
        label=_("File"),
        help_text=_(
            "CSV or xlsx, with the columns start and price, and a row for each hour or shorter period, as in "
            "2030-01-31 17:00,0.2815. Prices are for a kWh unless the heading says cents or MWh."
        ),
    )
    day = DateField(label=_("Day"), required=False, help_text=_("Only if the file has times and no dates."))
    order = forms.ChoiceField(
        label=_("Order of dates"),
        required=False,
        choices=[_FROM_FILE, ("dmy", _("Day, month, year")), ("mdy", _("Month, day, year"))],
    )
    mark = forms.ChoiceField(
        label=_("Decimal mark"), required=False, choices=[_FROM_FILE, ("point", _("Point")), ("comma", _("Comma"))]
    )


class ClientForm(forms.Form):
    name = forms.CharField(label=_("Name"), max_length=LONGEST_NAME)
    role = forms.ChoiceField(
        label=_("Role"),
        choices=[
            (Role.VEN, _("VEN: a device or an aggregator")),
            (Role.BL, _("Business logic: a system of the utility's")),
        ],
        help_text=_("A VEN reads events and sends reports. Business logic writes events, and reads everything."),
    )
    third_party = forms.CharField(
        label=_("Third party's client id"),
        required=False,
        help_text=_("If a registered third party runs this VEN. It then sees the VEN's deliveries in its console."),
    )
    trust_callbacks = forms.BooleanField(
        label=_("Trust its webhook addresses"),
        required=False,
        help_text=_("They then need not answer the echo challenge, which some clients cannot do."),
    )

    def clean_third_party(self) -> Application | None:
        if not (client_id := self.cleaned_data["third_party"]):
            return None
        if found := Application.third_parties().filter(client_id=client_id).first():
            return found
        raise forms.ValidationError(_("No third party has this client id."))

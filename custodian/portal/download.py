"""Download My Data."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

from django import forms
from django.conf import settings
from django.http import HttpResponseBase
from django.shortcuts import render
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.portal import spreadsheet
from custodian.portal.accounts import for_customer
from custodian.web import errors, streaming
from custodian.web.forms import STALE, DateField
from custodian.web.problems import Problem
from espi import localtime, selection
from espi.feeds import exports, usage
from espi.models import RetailCustomer
from espi.resources import Focus
from espi.selection import Query
from oauth import wording

_BLOCKS = Focus(frozenset({"IntervalBlock"}))
_DATA = Focus(frozenset({"IntervalBlock", "UsageSummary", "ElectricPowerQualitySummary"}))


class DownloadForm(forms.Form):
    meters = forms.MultipleChoiceField(
        label=_("Which meters"), widget=forms.CheckboxSelectMultiple, error_messages=STALE
    )
    first = DateField(label=_("First day"), required=False, help_text=_("Leave the days empty for everything."))
    last = DateField(label=_("Last day"), required=False)
    format = forms.ChoiceField(
        label=_("Format"),
        widget=forms.RadioSelect,
        initial="xml",
        choices=[
            ("xml", _("Green Button XML, for apps and installers")),
            ("csv", _("CSV of the readings alone, for a spreadsheet")),
        ],
    )

    def clean(self) -> None:
        first, last = self.cleaned_data.get("first"), self.cleaned_data.get("last")
        if first and last and last < first:
            self.add_error("last", _("The last day is before the first."))


def _file(request: Any, chunks: Iterator[bytes], what: str, extension: str = "xml") -> HttpResponseBase:
    name = f"green-button-{what}-{timezone.localdate()}.{extension}"
    kind = "text/csv; charset=utf-8" if extension == "csv" else "application/atom+xml"
    try:
        return streaming.respond(request, chunks, kind, {"Content-Disposition": f'attachment; filename="{name}"'})
    except Problem:
        return errors.unavailable(request)


@for_customer
def download(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    held = selection.of_customer(customer)
    if request.GET.get("format") == "customer":
        return _file(request, exports.chunks(held, "customer", Query()), "customer")
    meters = {
        each.usage_point.public_id: wording.meter(each) for each in customer.agreements.select_related("usage_point")
    }
    form = DownloadForm(request.GET or None, initial={"meters": list(meters)})
    form.fields["meters"].choices = list(meters.items())  # type: ignore[attr-defined]
    if form.is_valid():
        data = form.cleaned_data
        held = replace(held, holdings=[each for each in held.holdings if each.public_id in data["meters"]])
        zone = held.holdings[0].zone if held.holdings else settings.CUSTODIAN_TIME_ZONE
        start = data["first"] and localtime.midnight(zone, data["first"])
        end = data["last"] and localtime.midnight(zone, data["last"] + timedelta(1))
        query = Query(selection.period(start, end))
        is_csv = data["format"] == "csv"
        if not any(usage.entries([[held]], _BLOCKS if is_csv else _DATA, query)):
            form.add_error(None, _("There are no readings for those meters and days."))
        elif is_csv:
            return _file(request, spreadsheet.chunks(usage.entries([[held]], _BLOCKS, query), meters), "usage", "csv")
        else:
            return _file(request, exports.chunks(held, "xml", query), "usage")
    return render(request, "portal/download.html", {"form": form, "has_meters": bool(meters)})

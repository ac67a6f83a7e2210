"""The days that measurement counts with weekends."""

from datetime import date
from typing import Any

from django import forms
from django.contrib import admin
from django.core.validators import MaxValueValidator, MinValueValidator
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils.translation import gettext_lazy as _

from custodian.demand_response.measurement import schedule
from custodian.demand_response.measurement.models import Holiday
from custodian.staff.openadr.base import OpenAdrRecords
from custodian.staff.records import Done, Operation

_EFFECT = _("Events on that day, and in the 45 days after it, are measured again.")


class HolidayForm(forms.Form):
    date = forms.DateField(
        label=_("Date"),
        widget=forms.DateInput({"type": "date"}),
        validators=[MinValueValidator(date(2000, 1, 1)), MaxValueValidator(date(2999, 12, 31))],
    )
    name = forms.CharField(label=_("Name"), max_length=128, required=False)


def _add(row: None, said: dict[str, Any], actor: str) -> Done:
    return Done(schedule.add_holiday(said["date"], said["name"]), _("The holiday is on the list."))


def _remove(row: Holiday, said: dict[str, Any], actor: str) -> Done:
    schedule.remove_holiday(row.date)
    return Done(row, _("The holiday is off the list."))


@admin.register(Holiday)
class HolidayAdmin(OpenAdrRecords):
    list_display = ("date", "name")
    ordering = ["-date"]
    fields = ("date", "name")
    creation = Operation("add", _("Add holiday"), "demand_response.add_holiday", _add, _EFFECT, form=HolidayForm)
    operations = (Operation("remove", _("Remove"), "demand_response.delete_holiday", _remove, _EFFECT),)

    def shown(self, request: Any, row: Holiday) -> dict[str, Any]:
        return {}

    def conclude(self, request: Any, operation: Operation, row: Any, result: Any) -> HttpResponse:
        super().conclude(request, operation, row, result)
        return redirect("admin:demand_response_holiday_changelist")

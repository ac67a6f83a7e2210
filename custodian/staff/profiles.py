"""Saving the options of an import under a name."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.forms.utils import pretty_name
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from custodian.staff.records import Done, Operation, Records
from espi.ingest import profiles
from espi.ingest.options import Options, as_arguments, flag
from espi.ingest.report import Refused
from espi.models import ImportProfile


def fields_of_options(names: Iterable[str]) -> dict[str, forms.Field]:
    about_each = {each.name: each.metadata for each in fields(Options)}
    made: dict[str, forms.Field] = {}
    for name in names:
        # The flag is shown too, since that is how a refusal names it.
        label = f"{pretty_name(name)} ({flag(name)})"
        about: dict[str, Any] = {"label": label, "help_text": about_each[name]["help"], "required": False}
        choices = about_each[name]["of"]
        if name == "profile":
            saved = ImportProfile.objects.order_by("name").values_list("name", flat=True)
            made[name] = forms.ChoiceField(choices=[(one, one) for one in ("", *saved)], **about)
        elif choices:
            made[name] = forms.ChoiceField(choices=[(one, one) for one in ("", *choices)], **about)
        elif about_each[name]["metavar"]:
            made[name] = forms.CharField(**about)
        else:
            made[name] = forms.BooleanField(**about)
    return made


class OptionsForm(forms.Form):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields |= fields_of_options(profiles.SAVED)


class NamedOptionsForm(OptionsForm):
    name = forms.CharField(label=_("Name"), help_text=_("What --profile will call it, such as nightly."))


def _add(row: Any, values: dict[str, Any], actor: str) -> Done:
    if ImportProfile.objects.filter(name=values["name"].lower()).exists():
        raise Refused(f"a profile is called {values['name']!r} already; open it to change it")
    return Done(profiles.save(values["name"], Options.of(values), by=actor), _("The profile is saved."))


def _change(row: ImportProfile, values: dict[str, Any], actor: str) -> Done:
    return Done(profiles.save(row.name, Options.of(values), by=actor), _("The profile is saved."))


@admin.register(ImportProfile)
class ImportProfileAdmin(Records):
    list_display = ("name", "arguments", "by", "saved_at")
    fields = ("arguments", "by", "saved_at")
    ordering = ["name"]
    operations = (
        Operation(
            "change",
            _("Change the options"),
            "espi.change_importprofile",
            _change,
            explanation=_("Files that are waiting keep the options that they came with."),
            form=OptionsForm,
            initial=lambda row: row.options,
        ),
    )

    def has_add_permission(self, request: Any) -> bool:
        return request.user.has_perm("espi.add_importprofile")

    def has_delete_permission(self, request: Any, obj: Any = None) -> bool:
        return request.user.has_perm("espi.delete_importprofile")

    def add_view(self, request: Any, form_url: str = "", extra_context: Any = None) -> HttpResponse:
        if not self.has_add_permission(request):
            raise PermissionDenied
        adding = Operation("add", _("Save a profile"), "espi.add_importprofile", _add, form=NamedOptionsForm)
        return self.perform(request, adding, None)

    @admin.display(description=_("Options"))
    def arguments(self, row: ImportProfile) -> str:
        return as_arguments(row.options)

"""Uploading a file, and reading its report."""

from dataclasses import fields
from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.html import format_html
from django.utils.translation import gettext_lazy as _

from custodian.management.import_report import lines_of
from custodian.monitoring import troubles
from custodian.staff.profiles import fields_of_options
from custodian.staff.records import Records, page_of
from espi.ingest import intake, profiles, uploads
from espi.ingest.options import Options
from espi.ingest.report import Refused
from espi.models import Import


class UploadForm(forms.Form):
    file = forms.FileField(
        label=_("File"),
        help_text=_("Green Button XML, CSV, TSV, xlsx, CMEP, NEM12 or IEC 61968-9; also in zip or gzip."),
    )
    kind = forms.ChoiceField(
        label=_("It holds"),
        choices=[
            ("readings", _("Meter data")),
            ("roster", _("The roster of customers")),
            ("bills", _("A table of bills")),
        ],
    )

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        others = [each.name for each in fields(Options) if each.name != "profile"]
        self.fields |= fields_of_options(["profile", *others])

    def clean(self) -> None:
        try:
            self.options = profiles.applied(Options.of(self.cleaned_data))
        except Refused as refusal:
            raise forms.ValidationError(str(refusal)) from refusal


class Trouble(admin.SimpleListFilter):
    title = _("trouble")
    parameter_name = "trouble"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        return [("refused", _("Refused, and not stored since")), ("stuck", _("Waiting for long"))]

    def queryset(self, request: Any, queryset: Any) -> Any:
        if self.value() == "refused":
            return queryset.filter(pk__in=troubles.refused_files(at=timezone.now()))
        if self.value() == "stuck":
            return queryset & troubles.stuck_files(at=timezone.now())
        return queryset


@admin.register(Import)
class ImportAdmin(Records):
    list_display = ("name", "status", "by", "received_at", "added")
    list_filter = (Trouble, "status")
    found_by = ("public_id", "sha256", "name__icontains")
    fields = ("status", "outcome", "by", "received_at", "finished_at", "sha256", "options")

    def has_add_permission(self, request: Any) -> bool:
        return request.user.has_perm("espi.add_import")

    def add_view(self, request: Any, form_url: str = "", extra_context: Any = None) -> HttpResponse:
        if not self.has_add_permission(request):
            raise PermissionDenied
        form = UploadForm(request.POST, request.FILES) if request.method == "POST" else UploadForm()
        form.initial["kind"] = request.GET.get("kind")
        if form.is_valid():
            file = form.cleaned_data["file"]
            kind = form.cleaned_data["kind"]
            by = request.user.get_username()
            record = intake.record_for(file.name, form.options, by=by, roster=kind == "roster", bills=kind == "bills")
            # Saved even for a dry run, so that its report has a page.
            if not uploads.receive(record, file.file).pk:
                record.save()
            return redirect(page_of(record))
        context = {"title": _("Upload a file"), "form": form, "button": _("Import"), "back": "../"}
        return render(request, "staff/operation.html", self.admin_site.each_context(request) | context)

    @admin.display(description=_("Readings added"))
    def added(self, row: Import) -> Any:
        return row.report.get("added")

    @admin.display(description=_("Report"))
    def outcome(self, row: Import) -> Any:
        if row.status == Import.Status.WAITING:
            return _("It waits for a worker, behind any files that came earlier. Reload to see the report.")
        if "added" not in row.report:
            return "-"
        said = intake.as_data(row)
        return format_html('<pre class="report">{}</pre>', said.get("error") or "\n".join(lines_of(said)))

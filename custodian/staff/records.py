"""Admin pages that edit no row. Whatever staff do is a named operation, which calls the same code as the API."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from django import forms
from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.core.paginator import Paginator
from django.db.models import Q
from django.http import Http404, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path, reverse
from django.utils.html import format_html, format_html_join
from django.utils.translation import gettext as _

from custodian.api.messages import requests
from custodian.console.credentials import is_repeat
from custodian.delivery import outbox
from custodian.web.problems import Problem
from espi.ingest.report import Refused
from oauth import consent, registry, scope

_REFUSALS = (
    consent.NotAllowed,
    registry.NotAllowed,
    registry.Invalid,
    outbox.NotAllowed,
    requests.NowhereToSend,
    scope.BadScope,
    Problem,
    Refused,
)
COUNTED = 10_000


@dataclass
class Operation:
    name: str
    label: Any
    permission: str
    # Takes the row, the form's values and who acts.
    run: Callable[[Any, dict[str, Any], str], Any]
    explanation: Any = ""
    form: type[forms.Form] = forms.Form
    applies: Callable[[Any], Any] = lambda row: True
    initial: Callable[[Any], dict[str, Any]] = lambda row: {}
    # Doing it twice would do harm, so a reload or a second click does nothing.
    once: bool = False


class Done(NamedTuple):
    """What an operation may give: the row to show next, and what to say."""

    row: Any
    message: Any
    # Labels and values, by name, for a page that cannot be opened again.
    shown_once: Mapping[str, tuple[Any, str]] = {}


class FirstPages(Paginator):
    """Counts no further than anyone would page."""

    @cached_property
    def count(self) -> int:
        return self.object_list[:COUNTED].count()  # type: ignore[attr-defined]


def link(row: Any, text: Any = None) -> str:
    if not row:
        return "-"
    return format_html('<a href="{}">{}</a>', page_of(row), text or row)


def page_of(row: Any) -> str:
    return reverse(f"admin:{row._meta.app_label}_{row._meta.model_name}_change", args=[row.pk])


def table(headings: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    body = format_html_join("", "<tr>{}</tr>", ((format_html_join("", "<td>{}</td>", zip(row)),) for row in rows))
    head = format_html_join("", '<th scope="col">{}</th>', zip(headings))
    return format_html("<table><thead><tr>{}</tr></thead><tbody>{}</tbody></table>", head, body) if body else "-"


class Records(admin.ModelAdmin):
    change_form_template = "staff/record.html"
    actions = None
    paginator = FirstPages
    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER
    ordering = ["-pk"]
    sortable_by = ()
    operations: Sequence[Operation] = ()
    # Lookups that an index answers. Searching inside text would read a million rows.
    found_by: Sequence[str] = ()

    def has_add_permission(self, request: Any) -> bool:
        return False

    def has_change_permission(self, request: Any, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: Any, obj: Any = None) -> bool:
        return False

    def get_search_fields(self, request: Any) -> Any:
        return self.found_by

    def get_search_results(self, request: Any, queryset: Any, search_term: str) -> tuple[Any, bool]:
        if not (term := search_term.strip()):
            return queryset, False
        ids = {
            pk
            for lookup in self.found_by
            for pk in self.matching(lookup, term).order_by("-pk").values_list("pk", flat=True)[:COUNTED]
        }
        return queryset.filter(pk__in=ids), False

    def matching(self, lookup: str, term: str) -> Any:
        # Numbers are read out over the telephone, and an index cannot ignore case.
        return self.model.objects.filter(
            Q(*((lookup, each) for each in {term, term.upper(), term.lower()}), _connector=Q.OR)
        )

    def name_of(self, row: Any) -> str:
        return str(row)

    def offered(self, request: Any, row: Any) -> list[Operation]:
        return [each for each in self.operations if request.user.has_perm(each.permission) and each.applies(row)]

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        context |= {
            "operations": self.offered(request, context["original"]),
            "title": self.name_of(context["original"]),
            "subtitle": None,
        }
        return super().render_change_form(request, context, *args, **kwargs)

    def get_urls(self) -> list[Any]:
        return [path("<pk>/do/<name>/", self.admin_site.admin_view(self.operate)), *super().get_urls()]

    def operate(self, request: Any, pk: str, name: str) -> HttpResponse:
        operation = next((each for each in self.operations if each.name == name), None)
        row = self.get_object(request, pk)
        if operation and not request.user.has_perm(operation.permission):
            raise PermissionDenied
        if not (operation and row):
            raise Http404
        return self.perform(request, operation, row)

    def perform(self, request: Any, operation: Operation, row: Any) -> HttpResponse:
        """With no row, the operation makes one."""
        back = page_of(row) if row else "../"
        posted: dict[str, Any] = {"data": request.POST, "files": request.FILES} if request.method == "POST" else {}
        form = operation.form(**posted, initial=operation.initial(row))
        if form.is_valid():
            if operation.once and is_repeat(request):
                return redirect(back)
            try:
                result = operation.run(row, form.cleaned_data, request.user.get_username())
            except _REFUSALS as refusal:
                form.add_error(None, str(refusal))
            else:
                return self.conclude(request, operation, row, result)
        context = {
            "title": f"{operation.label}: {self.name_of(row)}" if row else operation.label,
            "form": form,
            "explanation": operation.explanation,
            "button": operation.label,
            "back": back,
        }
        return render(request, "staff/operation.html", self.admin_site.each_context(request) | context)

    def conclude(self, request: Any, operation: Operation, row: Any, result: Any) -> HttpResponse:
        if not isinstance(result, Done):
            result = Done(result if hasattr(result, "_meta") else row, _("Done, and on record."))
        if row:
            self.log_change(request, row, str(operation.label))
        else:
            self.log_addition(request, result.row, str(operation.label))
        messages.success(request, result.message)
        if not result.shown_once:
            return redirect(page_of(result.row))
        context = {"title": self.name_of(result.row), "facts": result.shown_once, "onward": page_of(result.row)}
        return render(request, "staff/shown_once.html", self.admin_site.each_context(request) | context)

"""The review queue."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Count, F
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.delivery.models import Delivery
from custodian.models import RecentRequest
from custodian.samples import sandbox
from custodian.staff.records import Done, Operation, Records, table
from oauth import registry, scope, wording
from oauth.models import Application, ApplicationEvent

Status = Application.Status


class ReasonForm(forms.Form):
    reason = forms.CharField(
        label=_("Reason"), widget=forms.Textarea({"rows": 3}), help_text=_("Recorded, and e-mailed to the third party.")
    )
    seen = forms.CharField(widget=forms.HiddenInput, required=False)


class ApprovalForm(ReasonForm):
    scope = forms.CharField(
        label=_("The most it may ask for"),
        required=False,
        help_text=_("A scope such as FB=4_5_15;HistoryLength=63072000. Empty for all."),
    )


def _decision(name: str, label: Any, explanation: Any, applies: Any) -> Operation:
    def decide(row: Application, said: dict[str, Any], actor: str) -> None:
        registry.review(row, name, actor=actor, at=timezone.now(), **said)
        sandbox.revoke_stray_vens(at=timezone.now())

    operation = Operation(
        name,
        label,
        permission="oauth.review_application",
        run=decide,
        explanation=explanation,
        form=ReasonForm,
        applies=lambda row: row.status != Status.REVOKED and applies(row),
    )
    if name == "approve":
        operation.form = ApprovalForm
        operation.initial = lambda row: {"seen": registry.version(row), "scope": row.allowed_scope}
    return operation


def _awaits_its_owner(row: Application) -> bool:
    return bool(row.imported_from) and not row.user_id and row.status != Status.REVOKED


def _hand_over(row: Application, said: dict[str, Any], actor: str) -> Done:
    if not _awaits_its_owner(row):
        raise registry.NotAllowed("this is only for an imported application that has no owner")
    token = registry.rotate(row, "registration_access_token", actor=actor, at=timezone.now())
    message = _("The third party enters this token in the console, at /developers/claim/.")
    return Done(row, message, {"registration_access_token": (_("Registration access token"), token)})


class Origin(admin.SimpleListFilter):
    title = _("origin")
    parameter_name = "imported"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        return [("yes", _("Imported"))]

    def queryset(self, request: Any, queryset: Any) -> Any:
        return queryset.exclude(imported_from="") if self.value() else queryset


class Waiting(admin.SimpleListFilter):
    title = _("review")
    parameter_name = "waiting"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        return [("yes", _("Waiting for review"))]

    def queryset(self, request: Any, queryset: Any) -> Any:
        return queryset.exclude(review_requested_at=None) if self.value() else queryset


@admin.register(Application)
class ApplicationAdmin(Records):
    list_display = ("name", "standing", "review_requested_at", "created")
    list_filter = (Waiting, "status", Origin)
    ordering = [F("review_requested_at").asc(nulls_last=True), "-pk"]
    found_by = ("client_id", "name__icontains")
    fieldsets = (
        (None, {"fields": ("standing", "client_id", "owner", "review_requested_at", "changes", "may_ask_for")}),
        (
            _("What was submitted"),
            {"fields": (*registry.REVIEWED, "phone", "notify_uri", "batch_uri", "certificate_thumbprint")},
        ),
        (_("What it has done"), {"fields": ("activity", "history")}),
    )
    operations = (
        _decision(
            "approve",
            _("Approve"),
            _(
                "It may then ask real customers, and its sandbox authorizations end. This "
                "also vouches for its batch address and accepts the changes that wait."
            ),
            lambda row: row.status != Status.PRODUCTION or row.pending or row.batch_uri != row.proven_batch_uri,
        ),
        _decision(
            "decline",
            _("Decline"),
            _("It stays as it was, and the changes that wait are dropped."),
            lambda row: row.review_requested_at,
        ),
        _decision(
            "hold",
            _("Put on hold"),
            _("It reaches nothing until it is approved again. Its authorizations are kept."),
            lambda row: row.status != Status.ON_HOLD,
        ),
        _decision(
            "revoke", _("Revoke"), _("This ends all its authorizations, and cannot be undone."), lambda row: True
        ),
        Operation(
            "hand-over",
            _("Issue a registration token"),
            permission="oauth.review_application",
            run=_hand_over,
            explanation=_(
                "Whoever has the token can take the application over in the console, with its secret and its "
                "customers' data. Give it only to someone whom you know to speak for the company."
            ),
            applies=_awaits_its_owner,
            once=True,
        ),
    )

    def get_queryset(self, request: Any) -> Any:
        """A machine client is looked after at its own door's pages."""
        return super().get_queryset(request).filter(door="")

    @admin.display(description=_("Status"))
    def standing(self, row: Application) -> Any:
        is_unasked = row.status == Status.REVIEW and not row.review_requested_at
        status = _("Sandbox") if is_unasked else row.get_status_display()
        return _("%(status)s (imported)") % {"status": status} if row.imported_from else status

    @admin.display(description=_("Contact"))
    def owner(self, row: Application) -> str:
        return ", ".join(row.emails) or "-"

    @admin.display(description=_("Changes that wait"))
    def changes(self, row: Application) -> str:
        return table(
            (_("Field"), _("Now"), _("Asked for")),
            ((name, getattr(row, name), value) for name, value in row.pending.items()),
        )

    @admin.display(description=_("May ask for"))
    def may_ask_for(self, row: Application) -> str:
        if not row.allowed_scope:
            return str(_("Anything that a customer agrees to"))
        labels = "; ".join(str(each.label) for each in wording.choices_in(scope.parse(row.allowed_scope)))
        return f"{labels} ({row.allowed_scope})"

    @admin.display(description=_("Activity"))
    def activity(self, row: Application) -> str:
        recent = (
            RecentRequest.objects.filter(application_id=row.pk).values_list("route", "status").annotate(Count("pk"))
        )
        sent = Delivery.objects.filter(endpoint__application=row).values_list("status").annotate(Count("pk"))
        granted = row.authorizations.values_list("customer__sandbox").annotate(Count("pk"))
        rows: list[tuple[Any, int]] = [
            (_("Sandbox authorizations") if made_up else _("Authorizations"), count) for made_up, count in granted
        ]
        rows += [
            (f"{status} {route.removeprefix('espi/1_1/resource/')}", count)
            for route, status, count in recent.order_by("route")
        ]
        rows += [(_("Deliveries: %(status)s") % {"status": status}, count) for status, count in sent]
        return table((_("What"), _("Times")), rows)

    @admin.display(description=_("History"))
    def history(self, row: Application) -> str:
        events = row.events.order_by("-pk")[:50]
        rows = (
            (wording.date(each.at), each.get_kind_display(), each.actor, each.reason or ", ".join(each.changes))
            for each in events
        )
        return table((_("When"), _("What"), _("Who"), _("Detail")), rows)


@admin.register(ApplicationEvent)
class ApplicationEventAdmin(Records):
    list_display = ("at", "application", "kind", "actor", "reason")
    list_select_related = ("application",)
    fields = (*list_display, "changes")

    def get_queryset(self, request: Any) -> Any:
        return super().get_queryset(request).filter(application__door="")

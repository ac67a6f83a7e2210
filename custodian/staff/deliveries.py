"""Endpoints and deliveries: seeing what fails, and sending it again."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import F
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.api.messages import requests
from custodian.delivery import channels, outbox
from custodian.delivery.models import Delivery, Endpoint
from custodian.monitoring import troubles
from custodian.staff.records import Operation, Records, link, table

_MAY = "delivery.operate_endpoint"


class TriggerForm(forms.Form):
    about = forms.ChoiceField(label=_("About"), choices=list(requests.TRIGGERS.items()))
    authorization = forms.CharField(label=_("Authorization id"), required=False, help_text=_("Where it is about one."))


class Failing(admin.SimpleListFilter):
    title = _("health")
    parameter_name = "failing"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        return [("yes", _("Failing or paused"))]

    def queryset(self, request: Any, queryset: Any) -> Any:
        return queryset & troubles.failing_endpoints() if self.value() else queryset


class Overdue(admin.SimpleListFilter):
    title = _("delay")
    parameter_name = "overdue"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        return [("yes", _("Overdue"))]

    def queryset(self, request: Any, queryset: Any) -> Any:
        return queryset & troubles.overdue_deliveries(at=timezone.now()) if self.value() else queryset


class OfKind(admin.SimpleListFilter):
    title = _("kind")
    parameter_name = "kind__exact"

    def lookups(self, request: Any, model_admin: Any) -> list[tuple[str, Any]]:
        """A door that the utility does not use goes unmentioned."""
        kinds = {*Endpoint.Kind.values, *Endpoint.objects.values_list("kind", flat=True).distinct()}
        return [(kind, channel.label) for kind, channel in channels.by_kind().items() if kind in kinds]

    def queryset(self, request: Any, queryset: Any) -> Any:
        return queryset.filter(kind=self.value()) if self.value() else queryset


@admin.register(Endpoint)
class EndpointAdmin(Records):
    list_display = ("__str__", "address", "failing_since", "paused_at", "waiting")
    list_filter = (Failing, OfKind)
    list_select_related = ("application",)
    ordering = [F("failing_since").asc(nulls_last=True), "pk"]
    fields = ("address", "failing_since", "paused_at", "waiting", "latest")
    operations = (
        Operation(
            "resume",
            _("Resume and resend"),
            _MAY,
            lambda row, said, actor: outbox.resume(row, at=timezone.now()),
            _("Everything that waits or has failed is sent now."),
        ),
        Operation(
            "test",
            _("Send a test message"),
            _MAY,
            lambda row, said, actor: outbox.send_test(row, at=timezone.now()),
            applies=lambda row: row.address and row.takes_tests,
        ),
        Operation(
            "trigger",
            _("Trigger a notification"),
            _MAY,
            lambda row, said, actor: requests.trigger(row.application, at=timezone.now(), **said),
            form=TriggerForm,
            applies=lambda row: row.address and row.kind in (Endpoint.Kind.NOTIFY, Endpoint.Kind.PUSH),
        ),
    )

    @admin.display(description=_("Waiting"))
    def waiting(self, row: Endpoint) -> int:
        return row.deliveries.filter(status=Delivery.Status.PENDING).count()

    @admin.display(description=_("Latest deliveries"))
    def latest(self, row: Endpoint) -> str:
        found = row.deliveries.prefetch_related("attempts").order_by("-pk")[:20]
        rows = (
            (
                link(each),
                each.get_topic_display(),
                each.get_status_display(),
                "".join(one.outcome for one in list(each.attempts.all())[-1:]),
            )
            for each in found
        )
        return table((_("Message"), _("About"), _("Status"), _("Last outcome")), rows)


@admin.register(Delivery)
class DeliveryAdmin(Records):
    list_display = ("webhook_id", "endpoint", "about", "status", "tries", "created_at")
    list_filter = (Overdue, "status")
    list_select_related = ("endpoint__application",)
    found_by = ("public_id", "authorization__public_id")
    fields = (*list_display, "due_at", "history")
    operations = (
        Operation("replay", _("Send again"), _MAY, lambda row, said, actor: outbox.replay(row, at=timezone.now())),
    )

    def matching(self, lookup: str, term: str) -> Any:
        return super().matching(lookup, term.removeprefix("msg_"))

    @admin.display(description=_("Topic"), ordering="topic")
    def about(self, row: Delivery) -> str:
        return row.get_topic_display()

    @admin.display(description=_("Attempts"))
    def history(self, row: Delivery) -> str:
        rows = (
            (
                f"{timezone.localtime(each.at):%Y-%m-%d %H:%M:%S}",
                each.address,
                each.outcome or _("cut off, or in progress"),
            )
            for each in row.attempts.all()
        )
        return table((_("When"), _("Address"), _("Outcome")), rows)

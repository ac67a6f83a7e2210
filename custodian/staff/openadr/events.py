"""Events: what each says, who was told, which reports have come, and cancelling."""

from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

from django.conf import settings
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.core.paginator import Paginator
from django.http import Http404, HttpResponse
from django.urls import path
from django.utils import timezone
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _

from custodian.openadr import publishing
from custodian.openadr.models import Client, Event, Report, Stored
from custodian.staff.openadr import chart, savings, told
from custodian.staff.openadr.base import OpenAdrRecords, when
from custodian.staff.records import Done, Operation, link

_REPORTS_ON_A_PAGE = 25


class Summary(NamedTuple):
    link: str
    start: str
    end: str
    standing: Any
    # The class of its badge.
    look: str

    @classmethod
    def of(cls, event: Event, at: datetime) -> "Summary":
        if event.cancelled:
            return cls(link(event), "-", "-", _("Cancelled"), "poor")
        times = (link(event), when(event.starts_at), when(event.ends_at))
        if event.ends_at <= at:
            return cls(*times, _("Ended"), "")
        return cls(*times, _("Under way") if event.starts_at <= at else _("Coming"), "good")


class Received(NamedTuple):
    """A report, as a row."""

    sender: str
    at: str
    resources: int
    values: str


def audience(row: Stored) -> str:
    if row.public:
        return gettext("Anyone, without signing in")
    if row.targets:
        return gettext("VENs that were granted %(targets)s") % {"targets": gettext(" or ").join(row.targets)}
    return gettext("Every VEN")


def _received(reports: list[Report]) -> list[Received]:
    senders = Client.objects.select_related("application").in_bulk({each.owner for each in reports})
    rows = []
    for report in reports:
        resources = report.document["resources"]
        counts: Counter[str] = Counter()
        for interval in (interval for resource in resources for interval in resource["intervals"]):
            for payload in interval["payloads"]:
                counts[payload["type"]] += len(payload["values"])
        values = ", ".join(f"{kind}: {count}" for kind, count in counts.most_common(5))
        sender = link(senders[report.owner]) if report.owner in senders else report.name
        rows.append(Received(sender, when(report.modified_at), len(resources), values))
    return rows


def _cancel(event: Event, said: dict[str, Any], actor: str) -> Done:
    publishing.cancel(event, at=timezone.now())
    return Done(event, _("The event is cancelled."))


@admin.register(Event)
class EventAdmin(OpenAdrRecords):
    change_form_template = "staff/openadr/event.html"
    list_display = ("title", "program", "start", "standing")
    list_select_related = ("program",)
    ordering = ["-ends_at"]
    found_by = ("id", "name__icontains")
    fields = ("name",)
    operations = (
        Operation(
            "cancel",
            _("Cancel the event"),
            "openadr.change_event",
            _cancel,
            _("Devices are told at once, and its values are removed. Its reports stay. This cannot be undone."),
            applies=lambda row: not row.cancelled and row.ends_at > timezone.now(),
        ),
    )

    def get_queryset(self, request: Any) -> Any:
        return super().get_queryset(request).filter(sandbox=False)

    def get_urls(self) -> list[Any]:
        return [path("<pk>/savings.csv", self.admin_site.admin_view(self.savings_as_csv)), *super().get_urls()]

    def savings_as_csv(self, request: Any, pk: str) -> HttpResponse:
        if not self.has_view_permission(request):
            raise PermissionDenied
        event = self.get_object(request, pk)
        if not (event and (call := savings.call_of(event))):
            raise Http404
        return savings.as_csv(call)

    @admin.display(description=_("Name"))
    def title(self, row: Event) -> str:
        return str(row)

    @admin.display(description=_("Starts"))
    def start(self, row: Event) -> str:
        return Summary.of(row, timezone.now()).start

    @admin.display(description=_("Status"))
    def standing(self, row: Event) -> Any:
        return Summary.of(row, timezone.now()).standing

    def shown(self, request: Any, row: Event) -> dict[str, Any]:
        now = timezone.now()
        document = row.document
        reports = Paginator(row.reports.order_by("-modified_at", "pk"), _REPORTS_ON_A_PAGE)
        page = reports.get_page(request.GET.get("reports"))
        return {
            "summary": Summary.of(row, now),
            "program": link(row.program),
            "audience": audience(row),
            "priority": document.get("priority"),
            "changed": when(row.modified_at),
            "picture": chart.of(row, zone=settings.CUSTODIAN_TIME_ZONE, at=now),
            "savings": savings.shown(row, page=request.GET.get("vens")),
            "told": told.of(row, page=request.GET.get("told")),
            "asks_for_reports": bool(document.get("reportDescriptors")),
            "report_page": page,
            "reports": _received(list(page)),
        }

"""Programs: making one, calling an event in it, and uploading its prices."""

from collections import Counter
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.contrib import admin
from django.utils import timezone
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _

from custodian.demand_response import programs
from custodian.demand_response.models import Enrolment
from custodian.openadr import drafts, operations, price_table, privacy, publishing
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Event, Program
from custodian.openadr.publishing import Outcome
from custodian.openadr.versions import CURRENT
from custodian.staff.openadr import events, forms
from custodian.staff.openadr.base import OpenAdrRecords
from custodian.staff.records import Done, Operation
from espi.ingest.report import Refused

_COMING_SHOWN = 40
_PAST_SHOWN = 10


def _create(row: None, said: dict[str, Any], actor: str) -> Done:
    body = drafts.program(**said, was={})
    made = operations.create(ObjectType.PROGRAM, body, by=privacy.UTILITY, at=timezone.now())
    return Done(Program.objects.get(pk=made["id"]), _("The program is made. Now call an event, or upload prices."))


def _as_chosen(program: Program) -> dict[str, Any]:
    document = program.document
    return {
        "name": program.name,
        "about": drafts.attribute(document, "PROGRAM_LONG_NAME") or "",
        "currency": drafts.currency_of(document),
        "is_public": program.public,
        "is_open": programs.is_open(program),
        "targets": "\n".join(program.targets),
    }


def _change(program: Program, said: dict[str, Any], actor: str) -> None:
    publishing.revise(ObjectType.PROGRAM, program.pk, lambda was: drafts.program(**said, was=was), at=timezone.now())


def _next_hour(program: Program) -> dict[str, Any]:
    start = timezone.localtime(timezone.now() + timedelta(hours=1)).replace(minute=0, second=0, microsecond=0)
    return {
        "start": start,
        "end": start + timedelta(hours=2),
        "value": 1,
        "asks_for_usage": True,
        "currency": drafts.currency_of(program.document),
    }


def _call(program: Program, said: dict[str, Any], actor: str) -> Done:
    body = drafts.called(
        program_id=program.pk,
        name=said["name"],
        step=drafts.Step(int(said["start"].timestamp()), int(said["end"].timestamp()), {said["signal"]: said["value"]}),
        zone=settings.CUSTODIAN_TIME_ZONE,
        currency=drafts.currency_of(program.document),
        # An event with no targets would be shown to every VEN, whatever its program's are.
        targets=said["targets"] or program.targets,
        priority=said["priority"],
        asks_for_usage=said["asks_for_usage"],
    )
    made = operations.create(ObjectType.EVENT, body, by=privacy.UTILITY, at=timezone.now())
    return Done(Event.objects.get(pk=made["id"]), _("The event is called."))


def _upload(program: Program, said: dict[str, Any], actor: str) -> Done:
    zone = settings.CUSTODIAN_TIME_ZONE
    currency = drafts.currency_of(program.document)
    if not currency:
        raise Refused(str(forms.NO_CURRENCY))
    hints = price_table.Hints(said["day"], said["order"], said["mark"])
    table = price_table.read(said["file"].read(price_table.MOST_BYTES + 1), zone=zone, hints=hints)
    if others := table.currencies - {currency}:
        raise Refused(f"the file's prices are in {', '.join(sorted(others))}, and the program's are in {currency}")
    published = publishing.set_prices(program, table.days, zone=zone, at=timezone.now())
    counts = Counter(each.outcome for each in published)
    message = gettext("Days of prices: %(added)d new, %(corrected)d corrected, %(unchanged)d unchanged.") % {
        outcome.name.lower(): counts[outcome] for outcome in Outcome
    }
    if table.unread_columns:
        message += " " + gettext("These columns were not read: %(names)s.") % {"names": ", ".join(table.unread_columns)}
    return Done(Event.objects.get(pk=published[0].event_id) if len(published) == 1 else program, message)


@admin.register(Program)
class ProgramAdmin(OpenAdrRecords):
    change_form_template = "staff/openadr/program.html"
    list_display = ("name", "audience")
    ordering = ["name"]
    found_by = ("id", "name__icontains")
    fields = ("name",)
    creation = Operation(
        "add",
        _("Create a program"),
        "openadr.add_program",
        _create,
        _("A program is a tariff or a demand-response scheme. Its prices and events come next."),
        form=forms.ProgramForm,
        initial=lambda row: {"currency": settings.CUSTODIAN_CURRENCY},
    )
    operations = (
        Operation(
            "call",
            _("Call an event"),
            "openadr.add_event",
            _call,
            _("Devices are told at once. You can cancel it until it ends."),
            form=forms.CallForm,
            initial=_next_hour,
            once=True,
        ),
        Operation(
            "prices",
            _("Upload prices"),
            "openadr.add_event",
            _upload,
            _("Each day in the file must be whole, and becomes one event. To correct a day, upload it again."),
            form=forms.PricesForm,
        ),
        Operation(
            "change",
            _("Change the program"),
            "openadr.change_program",
            _change,
            _("Events that exist keep their own targets and currency."),
            form=forms.ProgramForm,
            initial=_as_chosen,
        ),
    )

    def get_queryset(self, request: Any) -> Any:
        return super().get_queryset(request).filter(sandbox=False)

    @admin.display(description=_("Who can see it"))
    def audience(self, row: Program) -> str:
        return events.audience(row)

    def shown(self, request: Any, row: Program) -> dict[str, Any]:
        now = timezone.now()
        of_program = row.events.defer("text")
        coming = of_program.filter(ends_at__gt=now).order_by("starts_at")[:_COMING_SHOWN]
        past = of_program.filter(ends_at__lte=now).order_by("-ends_at")[:_PAST_SHOWN]
        return {
            "chosen": _as_chosen(row),
            "audience": events.audience(row),
            "enrolled": Enrolment.objects.current().filter(program=row).count(),
            "address": f"{CURRENT.url}events?programID={row.pk}&active=true",
            "coming": [events.Summary.of(each, now) for each in coming],
            "past": [events.Summary.of(each, now) for each in past],
        }

"""Programs: joining and leaving, coming events, today's prices, and a credential for the customer's own device."""

from collections.abc import Callable
from datetime import datetime
from functools import wraps
from typing import Any, NamedTuple

from django.conf import settings
from django.contrib import messages
from django.http import Http404, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.demand_response import devices, enrolments, outlook, programs
from custodian.demand_response.models import Enrolment
from custodian.openadr.models import Program
from custodian.openadr.versions import CURRENT
from custodian.portal import results
from custodian.portal.accounts import View, for_customer
from custodian.web.forms import STALE
from espi.models import RetailCustomer
from oauth import wording

_RECEIPTS_SHOWN = 50


class _Standing(NamedTuple):
    """A customer and one program."""

    program: Program
    about: str
    # Each with its meter in words.
    enrolled: list[tuple[Enrolment, str]]
    # The id and the words of each meter that may join.
    free: list[tuple[str, str]]


def context(request: Any) -> dict[str, Callable[[], bool]]:
    """A template calls it, so a page that does not ask makes no query."""
    return {"offers_programs": programs.are_offered}


def _once_offered(view: View) -> View:
    @wraps(view)
    def checked(request: Any, **ids: str) -> HttpResponseBase:
        if not programs.are_offered():
            raise Http404
        return view(request, **ids)

    return checked


def _standings(customer: RetailCustomer, current: list[Enrolment], at: datetime) -> list[_Standing]:
    meters = list(enrolments.meters_of(customer, at=at))
    open_ones = programs.open_ones()
    joined = Program.objects.filter(pk__in=[each.program_id for each in current]).order_by("name")
    found = []
    for program in dict.fromkeys([*joined, *open_ones]):
        theirs = [each for each in current if each.program_id == program.pk]
        taken = {each.agreement_id for each in theirs}
        free = [each for each in meters if each.pk not in taken and program in open_ones]
        found.append(
            _Standing(
                program,
                programs.about(program),
                enrolled=[(each, wording.meter(each.agreement)) for each in theirs],
                free=[(each.public_id, wording.meter(each)) for each in free],
            )
        )
    return found


@_once_offered
@for_customer
def overview(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    now = timezone.now()
    current = list(enrolments.lasting(at=now).filter(customer=customer))
    shown = {
        "now": now,
        "standings": _standings(customer, current, now),
        "is_enrolled": bool(current),
        "has_joined_alone": any(not each.authorization_id for each in current),
        "coming": outlook.coming(current, at=now),
        "results": results.latest(customer),
        "prices": outlook.todays_prices(current, zone=settings.CUSTODIAN_TIME_ZONE, at=now),
        "device": enrolments.device_of(customer),
        "targets": sorted({target for each in current if not each.authorization_id for target in each.targets}),
        "receipts": customer.enrolment_receipts.order_by("-pk")[:_RECEIPTS_SHOWN],
    }
    return render(request, "portal/programs.html", shown)


@require_POST
@_once_offered
@for_customer
def join(request: Any, customer: RetailCustomer, program_id: str) -> HttpResponseBase:
    now = timezone.now()
    program = get_object_or_404(Program, pk=program_id, sandbox=False)
    ticked = request.POST.getlist("meters")
    meters = [each for each in enrolments.meters_of(customer, at=now) if each.public_id in ticked]
    if not ticked:
        messages.error(request, _("Choose at least one meter."))
    elif not meters:
        messages.error(request, STALE["invalid_choice"])
    else:
        try:
            enrolments.join_directly(customer, program, meters, at=now)
            messages.success(request, _("You are in %(program)s.") % {"program": program.name})
        except enrolments.CannotJoin:
            messages.error(request, _("%(program)s is not open to join now.") % {"program": program.name})
    return redirect("programs")


@require_POST
@_once_offered
@for_customer
def leave(request: Any, customer: RetailCustomer, public_id: str) -> HttpResponseBase:
    found = get_object_or_404(Enrolment, public_id=public_id, customer__in=request.accounts)
    enrolments.end(Enrolment.objects.filter(pk=found.pk), Enrolment.Ending.LEFT, at=timezone.now())
    said = _("That meter has left %(program)s.") % {"program": found.program_name}
    if found.authorization and found.authorization.is_live(at=timezone.now()):
        advice = _("%(company)s still gets the data that you share with it. To stop that, see “Who has my data”.")
        said += " " + advice % {"company": found.authorization.application.name}
    messages.success(request, said)
    return redirect("programs")


@require_POST
@_once_offered
@for_customer
def make_credential(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    try:
        client, secret = devices.make(customer, at=timezone.now())
    except devices.NotAllowed as error:
        messages.error(request, str(error))
        return redirect("programs")
    shown = {"client": client, "secret": secret, "vtn_url": CURRENT.url.removesuffix("/")}
    return render(request, "portal/programs/credential.html", shown)


@require_POST
@_once_offered
@for_customer
def revoke_credential(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    devices.revoke(customer, at=timezone.now())
    messages.success(request, _("The credential has stopped working. You are still in your programs."))
    return redirect("programs")

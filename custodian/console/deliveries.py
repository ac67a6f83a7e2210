"""An application's endpoints and messages, with the buttons to test, resume and replay."""

from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import Http404, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console.ownership import for_owner
from custodian.delivery import outbox
from custodian.delivery.models import Delivery, Endpoint
from oauth.models import Application

_PAGE_SIZE = 25


def _with_its_vens(application: Application) -> list[Application]:
    return [application, *(each.application for each in application.vens.select_related("application"))]


@for_owner
def deliveries(request: Any, application: Application) -> HttpResponseBase:
    clients = _with_its_vens(application)
    endpoints = [endpoint for each in clients for endpoint in outbox.endpoints_of(each)]
    found = (
        Delivery.objects.filter(
            endpoint__in=list(Endpoint.objects.filter(application__in=clients).values_list("pk", flat=True))
        )
        .select_related("endpoint", "authorization")
        .defer("body")
        .prefetch_related("attempts")
        .order_by("-pk")
    )
    page = Paginator(found, _PAGE_SIZE).get_page(request.GET.get("page"))
    context = {"application": application, "endpoints": endpoints, "page": page}
    return render(request, "console/deliveries.html", context)


def _endpoint(application: Application, slug: str) -> Endpoint:
    kind, _colon, name = slug.partition(":")
    return get_object_or_404(Endpoint, application__in=_with_its_vens(application), kind=kind, name=name)


@require_POST
@for_owner
def operate(request: Any, application: Application, action: str, name: str) -> HttpResponseBase:
    now = timezone.now()
    if action == "replay":
        theirs = Delivery.objects.filter(endpoint__application__in=_with_its_vens(application))
        outbox.replay(get_object_or_404(theirs, public_id=name), at=now)
    elif action == "test":
        outbox.send_test(_endpoint(application, name), at=now)
    elif action == "resume":
        outbox.resume_address(_endpoint(application, name), at=now)
    else:
        raise Http404
    messages.success(request, _("Queued. Reload in a moment to see the attempt."))
    return redirect("application_deliveries", application.client_id)

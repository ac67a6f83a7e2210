"""OpenADR for a developer: a sandbox VEN, and the reference. None of it shows until the utility uses OpenADR."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.http import Http404, HttpResponseBase, JsonResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console.credentials import is_repeat
from custodian.console.ownership import View, actor_of, for_owner
from custodian.openadr import clients, openapi, use
from custodian.openadr.models import Role
from custodian.openadr.versions import CURRENT
from custodian.samples import programs, sandbox
from oauth import secrets
from oauth.models import Application


def context(request: Any) -> dict[str, Callable[[], bool]]:
    """A template calls it, so a page that does not ask makes no query."""
    return {"uses_openadr": use.has_begun}


def _once_in_use(view: View) -> View:
    @wraps(view)
    def checked(request: Any, **ids: str) -> HttpResponseBase:
        if not use.has_begun():
            raise Http404
        return view(request, **ids)

    return checked


@_once_in_use
@for_owner
def page(request: Any, application: Application) -> HttpResponseBase:
    if request.method == "POST":
        sandbox.ven_for(application, actor=actor_of(request), at=timezone.now())
        return redirect("application_openadr", application.client_id)
    ven = sandbox.ven_of(application)
    secret = secrets.decrypt(ven.application.encrypted_client_secret) if ven else ""
    shown = {
        "application": application,
        "ven": ven,
        "secret": secret,
        "curl": ven and _curl_line(ven.pk, secret),
        "signing_secret": ven and secrets.decrypt(ven.application.encrypted_signing_secret),
        "program": programs.find(sandbox.PROGRAM),
        "zone": sandbox.ZONE,
        "vtn_url": CURRENT.url.removesuffix("/"),
        "real_vens": application.vens.filter(application__role=Role.VEN).select_related("application"),
    }
    return render(request, "console/openadr.html", shown)


@require_POST
@_once_in_use
@for_owner
def replace_secret(request: Any, application: Application) -> HttpResponseBase:
    if not (ven := sandbox.ven_of(application)):
        raise Http404
    if not is_repeat(request):
        clients.replace_secret(ven, actor=actor_of(request), at=timezone.now())
        messages.success(request, _("Replaced. The old secret and its tokens have stopped working."))
    return redirect("application_openadr", application.client_id)


@_once_in_use
def description(request: Any) -> HttpResponseBase:
    return JsonResponse(openapi.description())


@_once_in_use
def reference(request: Any) -> HttpResponseBase:
    operations = [
        {**operation, "method": method.upper(), "path": path, "audience": operation["tags"][0]}
        for path, methods in openapi.description()["paths"].items()
        for method, operation in methods.items()
    ]
    shown = {"operations": operations, "vtn_url": CURRENT.url.removesuffix("/")}
    return render(request, "console/openadr_reference.html", shown)


def _curl_line(client_id: str, secret: str) -> str:
    """Gets a token and fetches the current events, with nothing but curl and sed."""
    vtn = CURRENT.url.removesuffix("/")
    ask = f"curl -s -u '{client_id}:{secret}' -d grant_type=client_credentials '{vtn}/auth/token'"
    pick = r"""sed -E 's/.*"access_token": ?"([^"]*)".*/\1/'"""
    fetch = f"""curl -s -H "Authorization: Bearer $TOKEN" '{vtn}/events?active=true'"""
    return f"TOKEN=$({ask} | {pick}); {fetch}"

"""An application's overview, its settings, and its review."""

from typing import Any
from urllib.parse import urlencode

from django.contrib import messages
from django.http import HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console import forms
from custodian.console.ownership import actor_of, for_owner
from custodian.samples import sandbox
from oauth import registry, secrets
from oauth.models import Application

_EVENTS_SHOWN = 20


def _trial_link(application: Application) -> str | None:
    """The consent page, as the application would ask for it."""
    addresses = application.redirect_uris.split()
    if not addresses:
        return None
    query = {
        "response_type": "code",
        "client_id": application.client_id,
        "redirect_uri": addresses[0],
        "state": "console",
    }
    return f"/oauth/authorize?{urlencode(query)}"


@for_owner
def overview(request: Any, application: Application) -> HttpResponseBase:
    context = {
        "application": application,
        "events": application.events.order_by("-pk")[:_EVENTS_SHOWN],
        "scenarios": sandbox.SCENARIOS,
        "client_secret": secrets.decrypt(application.encrypted_client_secret),
        "signing_secret": secrets.decrypt(application.encrypted_signing_secret),
        "trial_link": _trial_link(application),
    }
    return render(request, "console/overview.html", context)


@for_owner
def edit(request: Any, application: Application) -> HttpResponseBase:
    current = {name: getattr(application, name) for name in (*registry.REVIEWED, *registry.FREE)}
    current |= application.pending
    current["redirect_uris"] = current["redirect_uris"].replace(" ", "\n")
    form = forms.EditForm(forms.posted(request), initial=current)
    if not form.is_valid():
        return render(request, "console/edit.html", {"application": application, "form": form})
    changed = registry.change(application, form.details, actor=actor_of(request), at=timezone.now())
    if changed.pending:
        messages.success(request, _("Saved. What customers see changes once it is reviewed."))
    else:
        messages.success(request, _("Saved."))
    return redirect(application)


@require_POST
@for_owner
def submit(request: Any, application: Application) -> HttpResponseBase:
    registry.submit(application, actor=actor_of(request), at=timezone.now())
    messages.success(request, _("Sent for review. We will e-mail you the outcome."))
    return redirect(application)


@require_POST
@for_owner
def delete(request: Any, application: Application) -> HttpResponseBase:
    registry.withdraw(application, at=timezone.now())
    sandbox.revoke_stray_vens(at=timezone.now())
    messages.success(request, _("Deleted. Its authorizations have ended."))
    return redirect("developers")

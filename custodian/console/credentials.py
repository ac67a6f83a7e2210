"""Secrets and tokens, which are shown once, in answer to a POST."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.core.cache import cache
from django.http import Http404, HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console.ownership import actor_of, for_owner
from custodian.samples import sandbox
from oauth import registry, secrets
from oauth.models import Application


def is_repeat(request: Any) -> bool:
    """A reload sends the POST again. Each page has its own CSRF text, which tells the two apart."""
    key = "posted:" + secrets.checksum(f"{request.path} {request.POST.get('csrfmiddlewaretoken')}")
    if cache.add(key, True, settings.SESSION_COOKIE_AGE):
        return False
    messages.info(request, _("That form had been sent already, so nothing was done this time."))
    return True


def shown_once(request: Any, application: Application, title: str, said: dict[str, Any]) -> HttpResponseBase:
    return render(request, "console/secrets.html", {"application": application, "title": title, "said": said})


@require_POST
@for_owner
def rotate(request: Any, application: Application, which: str) -> HttpResponseBase:
    if is_repeat(request):
        return redirect(application)
    new_secret = registry.rotate(application, which, actor=actor_of(request), at=timezone.now())
    return shown_once(request, application, _("Your new secret"), {which: new_secret})


@require_POST
@for_owner
def sandbox_token(request: Any, application: Application, scenario: str) -> HttpResponseBase:
    if scenario not in sandbox.SCENARIOS:
        raise Http404
    if is_repeat(request):
        return redirect(application)
    token = sandbox.token_for(application, scenario, at=timezone.now())
    return shown_once(request, application, _("A sandbox token"), token)

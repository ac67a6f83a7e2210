"""The gate to an application's pages: only its owner opens them."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.translation import gettext as _

from custodian.delivery import outbox
from custodian.web import attempts
from oauth import consent, registry

View = Callable[..., HttpResponseBase]
ACTIONS = attempts.Limit("console", most=30, seconds=60)


def actor_of(request: Any) -> str:
    return request.user.email or request.user.get_username()


def for_owner(view: View) -> View:
    """Gives the view the application, and shows a refusal from below as a notice."""

    @login_required
    @wraps(view)
    def with_application(request: Any, client_id: str, **ids: str) -> HttpResponseBase:
        application = get_object_or_404(request.user.applications, client_id=client_id)
        if request.method == "POST" and not ACTIONS.allows(request.user.pk):
            return render(request, "429.html", status=429)
        try:
            return view(request, application, **ids)
        except (registry.NotAllowed, registry.Invalid, consent.NotAllowed, outbox.NotAllowed) as error:
            messages.error(request, _("That cannot be done: %(cause)s.") % {"cause": error})
            return redirect(application)

    return with_application

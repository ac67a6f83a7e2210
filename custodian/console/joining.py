"""The way in for a developer: signing up, and registering or claiming an application."""

from typing import Any

from allauth.account.views import RequestLoginCodeView
from django.contrib.auth.decorators import login_required
from django.db import transaction
from django.http import HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.console import forms
from custodian.console.credentials import is_repeat, shown_once
from custodian.console.ownership import actor_of
from oauth import access, registry
from oauth.models import Application

MOST_APPLICATIONS = 20


class SignUp(RequestLoginCodeView):
    template_name = "console/welcome.html"

    def get_form_class(self) -> type:
        return forms.SignUpForm


def home(request: Any) -> HttpResponseBase:
    if not request.user.is_authenticated:
        return SignUp.as_view()(request)
    applications = request.user.applications.filter(withdrawn=False).order_by("pk")
    if not applications:
        return redirect("new_application")
    return render(request, "console/home.html", {"applications": applications})


@login_required
def new(request: Any) -> HttpResponseBase:
    form = forms.NewForm(forms.posted(request))
    if form.is_bound and request.user.applications.count() >= MOST_APPLICATIONS:
        form.add_error(None, _("You have as many applications as one login may."))
    if not form.is_valid():
        return render(request, "console/new.html", {"form": form})
    if is_repeat(request):
        return redirect("developers")
    details = form.details | {"contacts": [request.user.email] if request.user.email else []}
    with transaction.atomic():
        application, credentials = registry.register(
            details, actor=actor_of(request), at=timezone.now(), owner=request.user
        )
        application.events.update(reason=_("Accepted the terms for third parties."))
    return shown_once(request, application, _("Your sandbox credentials"), credentials._asdict())


@login_required
def claim(request: Any) -> HttpResponseBase:
    """For an application that was registered by the API or by staff."""
    form = forms.ClaimForm(forms.posted(request))
    if form.is_valid():
        caller = access.caller_for(form.cleaned_data["token"], at=timezone.now())
        if caller and caller.kind == access.TokenKind.REGISTRATION and not caller.certificate_thumbprint:
            found = Application.objects.filter(pk=caller.application_id)
            if found.filter(user=None).update(user=request.user):
                return redirect(found.get())
        form.add_error("token", _("The token is wrong, or its application has an owner or a client certificate."))
    return render(request, "console/claim.html", {"form": form})

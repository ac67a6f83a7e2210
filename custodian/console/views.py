"""The developer console: an application's credentials, sandbox, review, activity and deliveries."""

from collections.abc import Callable
from functools import wraps
from typing import Any
from urllib.parse import urlencode

from allauth.account.views import RequestLoginCodeView
from allauth.core import ratelimit
from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.core.cache import cache
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models import Exists, OuterRef
from django.http import Http404, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console import forms
from custodian.delivery import outbox
from custodian.delivery.models import Delivery
from custodian.models import RecentRequest
from custodian.monitoring import traffic
from custodian.samples import sandbox
from oauth import access, consent, registry, secrets, tokens
from oauth.models import Application, RefreshToken

View = Callable[..., HttpResponseBase]
MOST_APPLICATIONS = 20


class SignUp(RequestLoginCodeView):
    template_name = "console/welcome.html"

    def get_form_class(self) -> type:
        return forms.SignUpForm


def home(request: Any) -> HttpResponseBase:
    if not request.user.is_authenticated:
        return SignUp.as_view()(request)
    found = request.user.applications.filter(withdrawn=False).order_by("pk")
    return render(request, "console/home.html", {"applications": found}) if found else redirect("new_application")


def _actor(request: Any) -> str:
    return request.user.email or request.user.get_username()


def _posted(request: Any) -> Any:
    return request.POST if request.method == "POST" else None


def _is_repeat(request: Any) -> bool:
    """Secrets are shown in answer to a POST, so a reload sends it again. Each page has its own CSRF text."""
    key = "posted:" + secrets.checksum(f"{request.path} {request.POST.get('csrfmiddlewaretoken')}")
    if is_repeat := not cache.add(key, True, settings.SESSION_COOKIE_AGE):
        messages.info(request, _("That form had been sent already, so nothing was done this time."))
    return is_repeat


def _shown_once(request: Any, application: Application, title: str, said: dict[str, Any]) -> HttpResponseBase:
    return render(request, "console/secrets.html", {"application": application, "title": title, "said": said})


@login_required
def new(request: Any) -> HttpResponseBase:
    form = forms.NewForm(_posted(request))
    if form.is_bound and request.user.applications.count() >= MOST_APPLICATIONS:
        form.add_error(None, _("You have as many applications as one login may."))
    if not form.is_valid():
        return render(request, "console/new.html", {"form": form})
    if _is_repeat(request):
        return redirect("developers")
    details = form.details | {"contacts": [request.user.email] if request.user.email else []}
    with transaction.atomic():
        application, credentials = registry.register(
            details, actor=_actor(request), at=timezone.now(), owner=request.user
        )
        application.events.update(reason=_("Accepted the terms for third parties."))
    return _shown_once(request, application, _("Your sandbox credentials"), credentials._asdict())


@login_required
def claim(request: Any) -> HttpResponseBase:
    """For an application that was registered by the API or by staff."""
    form = forms.ClaimForm(_posted(request))
    if form.is_valid():
        caller = access.caller_for(form.cleaned_data["token"], at=timezone.now())
        if caller and caller.kind == access.TokenKind.REGISTRATION and not caller.certificate_thumbprint:
            found = Application.objects.filter(pk=caller.application_id)
            if found.filter(user=None).update(user=request.user):
                return redirect(found.get())
        form.add_error("token", _("The token is wrong, or its application has an owner or a client certificate."))
    return render(request, "console/claim.html", {"form": form})


def for_owner(view: View) -> View:
    @login_required
    @wraps(view)
    def with_application(request: Any, client_id: str, **ids: str) -> HttpResponseBase:
        application = get_object_or_404(request.user.applications, client_id=client_id)
        if request.method == "POST" and (refusal := ratelimit.consume_or_429(request, action="console")):
            return refusal
        try:
            return view(request, application, **ids)
        except (registry.NotAllowed, registry.Invalid, consent.NotAllowed, outbox.NotAllowed) as error:
            messages.error(request, _("That cannot be done: %(cause)s.") % {"cause": error})
            return redirect(application)

    return with_application


@for_owner
def overview(request: Any, application: Application) -> HttpResponseBase:
    context = {
        "application": application,
        "events": application.events.order_by("-pk")[:20],
        "scenarios": sandbox.SCENARIOS,
    }
    context |= {"client_secret": secrets.decrypt(application.encrypted_client_secret)}
    context |= {"signing_secret": secrets.decrypt(application.encrypted_signing_secret)}
    trial = {
        "response_type": "code",
        "client_id": application.client_id,
        "redirect_uri": application.redirect_uris.split()[0],
        "state": "console",
    }
    context |= {"trial_link": f"/oauth/authorize?{urlencode(trial)}"}
    return render(request, "console/overview.html", context)


@for_owner
def edit(request: Any, application: Application) -> HttpResponseBase:
    current = {name: getattr(application, name) for name in (*registry.REVIEWED, *registry.FREE)} | application.pending
    form = forms.EditForm(
        _posted(request), initial=current | {"redirect_uris": current["redirect_uris"].replace(" ", "\n")}
    )
    if not form.is_valid():
        return render(request, "console/edit.html", {"application": application, "form": form})
    changed = registry.change(application, form.details, actor=_actor(request), at=timezone.now())
    messages.success(
        request, _("Saved. What customers see changes once it is reviewed.") if changed.pending else _("Saved.")
    )
    return redirect(application)


@require_POST
@for_owner
def rotate(request: Any, application: Application, which: str) -> HttpResponseBase:
    if _is_repeat(request):
        return redirect(application)
    new_secret = registry.rotate(application, which, actor=_actor(request), at=timezone.now())
    return _shown_once(request, application, _("Your new secret"), {which: new_secret})


@require_POST
@for_owner
def submit(request: Any, application: Application) -> HttpResponseBase:
    registry.submit(application, actor=_actor(request), at=timezone.now())
    messages.success(request, _("Sent for review. We will e-mail you the outcome."))
    return redirect(application)


@require_POST
@for_owner
def delete(request: Any, application: Application) -> HttpResponseBase:
    registry.withdraw(application, at=timezone.now())
    messages.success(request, _("Deleted. Its authorizations have ended."))
    return redirect("developers")


@require_POST
@for_owner
def sandbox_token(request: Any, application: Application, scenario: str) -> HttpResponseBase:
    if scenario not in sandbox.SCENARIOS:
        raise Http404
    if _is_repeat(request):
        return redirect(application)
    return _shown_once(
        request, application, _("A sandbox token"), sandbox.token_for(application, scenario, at=timezone.now())
    )


def _on_paper(application: Application) -> Any:
    """Consents that staff recorded, whose tokens nobody has collected."""
    recorded = application.authorizations.filter(events__kind="granted", events__by=consent.By.UTILITY)
    return recorded.filter(~Exists(RefreshToken.objects.filter(authorization=OuterRef("pk"))), ended_at=None)


@require_POST
@for_owner
def collect(request: Any, application: Application, public_id: str) -> HttpResponseBase:
    authorization = get_object_or_404(application.authorizations, public_id=public_id)
    if not _on_paper(application).filter(pk=authorization.pk).exists():
        raise consent.NotAllowed(_("its tokens have been collected, or it has ended"))
    consent.check_reach(application, authorization.customer)
    return _shown_once(
        request, application, _("Tokens for a consent on paper"), tokens.issue_for(authorization, at=timezone.now())
    )


@for_owner
def activity(request: Any, application: Application) -> HttpResponseBase:
    page, now = (
        Paginator(application.authorizations.order_by("-pk"), 50).get_page(request.GET.get("page")),
        timezone.now(),
    )
    waiting = set(_on_paper(application).filter(pk__in=[each.pk for each in page]).values_list("pk", flat=True))
    rows = [(each, each.is_live(at=now), each.pk in waiting) for each in page]
    recent = RecentRequest.objects.filter(application_id=application.pk).order_by("-pk")[: traffic.RECENT]
    return render(
        request, "console/activity.html", {"application": application, "page": page, "rows": rows, "recent": recent}
    )


@for_owner
def deliveries(request: Any, application: Application) -> HttpResponseBase:
    kinds = [kind for kind, address in (("notify", application.notify_uri), ("push", application.batch_uri)) if address]
    endpoints = [outbox.endpoint_of(application.pk, kind) for kind in kinds]
    found = Delivery.objects.filter(endpoint__in=list(application.endpoints.all())).select_related(
        "endpoint", "authorization"
    )
    page = Paginator(found.prefetch_related("attempts").order_by("-pk"), 25).get_page(request.GET.get("page"))
    return render(
        request, "console/deliveries.html", {"application": application, "endpoints": endpoints, "page": page}
    )


@require_POST
@for_owner
def operate(request: Any, application: Application, action: str, name: str) -> HttpResponseBase:
    now = timezone.now()
    if action == "replay":
        outbox.replay(get_object_or_404(Delivery, endpoint__application=application, public_id=name), at=now)
    elif action in ("test", "resume"):
        (outbox.send_test if action == "test" else outbox.resume)(
            get_object_or_404(application.endpoints, kind=name), at=now
        )
    else:
        raise Http404
    messages.success(request, _("Queued. Reload in a moment to see the attempt."))
    return redirect("application_deliveries", application.client_id)

"""Who has my data: authorizations, with their history and receipts."""

from typing import Any
from urllib.parse import urlencode

from django.contrib import messages
from django.core import signing
from django.db.models import QuerySet
from django.http import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.portal import language, log, log_summary
from custodian.portal.accounts import for_customer
from custodian.portal.terms import TermsForm
from custodian.web import errors
from custodian.web.mail import receipt_signer
from espi.models import RetailCustomer
from oauth import consent, wording
from oauth.models import Application, Authorization, AuthorizationEvent


def _described(authorization: Authorization) -> dict[str, Any]:
    return {
        "authorization": authorization,
        "terms": wording.terms(authorization, consent.terms_of(authorization).agreements),
        "is_live": authorization.is_live(at=timezone.now()),
        "ended_at": authorization.ended_at or authorization.ends_at,
        "last": authorization.disclosures.aggregate(last=log_summary.LAST_TIME)["last"],
    }


def _all_theirs(request: Any) -> QuerySet[Authorization]:
    """Of every account that the login opens, so that no sharing hides behind the choice of account."""
    return Authorization.objects.filter(customer__in=request.accounts).select_related("application", "customer")


def _theirs(request: Any, public_id: str) -> Authorization:
    return get_object_or_404(_all_theirs(request), public_id=public_id)


@for_customer
def overview(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    found = [_described(each) for each in _all_theirs(request).order_by("-pk")]
    context = {
        "live": [each for each in found if each["is_live"]],
        "ended": [each for each in found if not each["is_live"]],
    }
    return render(request, "portal/sharing.html", context)


@for_customer
def activity(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    return render(request, "portal/activity.html", log.page(request, _all_theirs(request)))


@for_customer
def detail(request: Any, customer: RetailCustomer, public_id: str) -> HttpResponseBase:
    found = _theirs(request, public_id)
    context = _described(found) | log.page(request, [found]) | {"events": found.events.order_by("-pk")}
    return render(request, "portal/authorization.html", context)


def _receipt_of(authorization: Authorization) -> HttpResponseBase:
    return redirect("receipt", authorization.events.latest("pk").confirmation_number)


@for_customer
def change(request: Any, customer: RetailCustomer, public_id: str) -> HttpResponseBase:
    found = _theirs(request, public_id)
    now = timezone.now()
    if not found.is_live(at=now):
        return redirect("authorization", public_id)
    was = consent.terms_of(found)
    form = TermsForm(request.POST if request.method == "POST" else None, was, at=now, is_new=False)
    if form.is_valid():
        if form.terms == form.offered:
            messages.info(request, _("Nothing was changed."))
            return redirect("authorization", public_id)
        try:
            with language.as_shown(request):
                consent.amend(authorization=found, terms=form.terms, by=consent.By.CUSTOMER, at=now, was=was)
            return _receipt_of(found)
        except consent.NotAllowed:
            form.add_error(None, _("This sharing changed while you were editing it. Please look at it again."))
    return render(request, "portal/change.html", {"form": form, "authorization": found})


@require_POST
@for_customer
def stop(request: Any, customer: RetailCustomer, public_id: str) -> HttpResponseBase:
    found = _theirs(request, public_id)
    consent.revoke(authorization=found, by=consent.By.CUSTOMER, at=timezone.now())
    return _receipt_of(found)


@for_customer
def receipt(request: Any, customer: RetailCustomer, number: str) -> HttpResponseBase:
    event = get_object_or_404(
        AuthorizationEvent, confirmation_number=number, authorization__customer__in=request.accounts
    )
    context = {"event": event, "terms": event.terms, "still_shares": consent.still_shares(event, at=timezone.now())}
    return render(request, "portal/receipt.html", context)


def mailed_receipt(request: Any, token: str) -> HttpResponseBase:
    """Open to whoever has the link, so it shows nothing personal and can only stop sharing. A GET changes nothing."""
    try:
        event = get_object_or_404(AuthorizationEvent, confirmation_number=receipt_signer().unsign(token))
    except signing.BadSignature:
        advice = _("Part of it may have been cut off. You can also sign in, and stop sharing under “Who has my data”.")
        return errors.page(request, 404, _("This link does not work"), advice)
    language.follow_link(request, event.authorization.customer)
    if request.method == "POST":
        consent.revoke(authorization=event.authorization, by=consent.By.CUSTOMER, at=timezone.now())
        return redirect("mailed_receipt", token)
    now = timezone.now()
    state = {"is_live": event.authorization.is_live(at=now), "still_shares": consent.still_shares(event, at=now)}
    return render(request, "portal/mailed_receipt.html", {"event": event, **state})


def directory(request: Any) -> HttpResponseBase:
    approved = Application.third_parties().filter(status=Application.Status.PRODUCTION).order_by("name")
    return render(request, "portal/directory.html", {"applications": approved})


def start(request: Any, client_id: str) -> HttpResponseBase:
    """A third party may refuse a flow that it did not begin, so the customer goes to its own page if it has one."""
    approved = Application.third_parties().filter(status=Application.Status.PRODUCTION)
    application = get_object_or_404(approved, client_id=client_id)
    if not application.may_be_started_here:
        return redirect("directory")
    if application.portal_uri:
        return redirect(application.portal_uri)
    if application.scope_selection_uri:
        return redirect(f"/oauth/scope-selection?ThirdPartyID={client_id}")
    if application.client_uri:
        return redirect(application.client_uri)
    asked = {"response_type": "code", "client_id": client_id, "redirect_uri": application.redirect_uris.split()[0]}
    return redirect(f"/oauth/authorize?{urlencode(asked)}")

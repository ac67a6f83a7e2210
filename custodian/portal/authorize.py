"""The authorization endpoint: a third party's request becomes the consent page."""

import re
from typing import Any
from urllib.parse import urlencode, urlsplit

from django.conf import settings
from django.contrib.auth.decorators import login_required
from django.contrib.auth.views import redirect_to_login
from django.db import transaction
from django.http import HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.shortcuts import render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.csrf import csrf_exempt, csrf_protect
from oauthlib.common import add_params_to_uri
from oauthlib.oauth2 import FatalClientError, InvalidClientIdError, MissingClientIdError, OAuth2Error

from custodian.portal.signin import accounts_of
from custodian.portal.terms import TermsForm
from custodian.samples import sandbox
from custodian.web import errors, oauth_endpoints
from espi.models import RetailCustomer
from oauth import consent, scope, server
from oauth.models import Application

# approval_prompt is not among these: nothing that a client sends skips the page.
_KNOWN = ("client_id", "response_type", "redirect_uri", "scope", "state", "code_challenge", "code_challenge_method")


def _bad_link(request: Any, status: int) -> HttpResponse:
    why = _("We do not know the company that sent you here, or it is not approved at present.")
    if status != 401:
        why = _("The link does not lead back to an address that the company has registered (redirect_uri).")
    return errors.page(request, status, _("This link does not work"), f"{why} {_('Nothing has been shared.')}")


def _back(uri: str, state: str | None, error: str, description: str) -> HttpResponseRedirect:
    said = [("error", error), ("error_description", description), *([("state", state)] if state else [])]
    return HttpResponseRedirect(add_params_to_uri(uri, [*said, ("iss", settings.CUSTODIAN_BASE_URL)]))


@csrf_exempt
def authorize(request: Any) -> HttpResponseBase:
    if request.method == "POST" and "grant_type" in request.POST:
        # One client library sends its client credentials here.
        return oauth_endpoints.token(request)
    given = [(name, value.replace("\0", "\ufffd")) for name in _KNOWN for value in request.GET.getlist(name) if value]
    uri = f"https://localhost/?{urlencode(given)}"
    try:
        texts, found = server.authorization_endpoint.validate_authorization_request(uri)
    except FatalClientError as error:
        is_unknown = isinstance(error, InvalidClientIdError | MissingClientIdError)
        return _bad_link(request, 401 if is_unknown else 403)
    except OAuth2Error as error:
        return _back(error.redirect_uri, error.state, error.error, error.description or error.error)
    if not re.fullmatch(r"[\w.~+/=-]{43,128}|", found.get("code_challenge", ""), re.A):
        return _back(found["redirect_uri"], found["state"], "invalid_request", "code_challenge is malformed")
    if found.get("code_challenge_method", "S256") != "S256":
        return _back(found["redirect_uri"], found["state"], "invalid_request", "code_challenge_method must be S256")
    if not request.user.is_authenticated:
        return redirect_to_login(request.get_full_path())
    return _ask(request, uri, found, scope.parse(" ".join(texts or ())))


def _accounts(request: Any, application: Application) -> list[RetailCustomer]:
    if application.in_sandbox and application.user_id == request.user.pk:
        return list(sandbox.ensure(at=timezone.now()).values())
    return [each for each in accounts_of(request.user) if each.sandbox == application.in_sandbox]


@csrf_protect
def _ask(request: Any, uri: str, found: dict[str, Any], requested: scope.Scope) -> HttpResponseBase:
    application, now = found["request"].client, timezone.now()
    refusal = _back(found["redirect_uri"], found["state"], "access_denied", "the customer did not agree")
    if request.method == "POST" and "allow" not in request.POST:
        return refusal
    context = {"application": application, "destination": urlsplit(found["redirect_uri"]).hostname}
    if not (accounts := _accounts(request, application)):
        return render(request, "portal/cannot_share.html", context, status=403)
    customer = next((each for each in accounts if each.public_id == request.GET.get("account")), accounts[0])
    offered = consent.as_requested(application, customer, requested, at=now)
    form = TermsForm(request.POST if request.method == "POST" else None, offered, at=now, is_new=True)
    earlier = consent.live_between(application, customer, at=now)
    if form.is_valid():
        try:
            with transaction.atomic():
                parties = {"application": application, "customer": customer}
                made = consent.grant(**parties, requested=requested, terms=form.terms, by=consent.By.CUSTOMER, at=now)
                if "replace" in request.POST:
                    consent.revoke_all(earlier.exclude(pk=made.pk), by=consent.By.CUSTOMER, at=now)
                headers, *_rest = server.authorization_endpoint.create_authorization_response(
                    uri, credentials={"authorization": made}
                )
        except consent.NotAllowed:
            return _bad_link(request, 401)
        return HttpResponseRedirect(
            add_params_to_uri(headers["Location"], [("scope", made.scope), ("iss", settings.CUSTODIAN_BASE_URL)])
        )
    query = {name: value for name, value in request.GET.items() if name != "account"}
    others = [(each, "?" + urlencode(query | {"account": each.public_id})) for each in accounts if each != customer]
    context |= {"form": form, "customer": customer, "others": others, "earlier": earlier.order_by("pk").first()}
    return render(request, "portal/consent.html", context)


@login_required
def scope_selection(request: Any) -> HttpResponseBase:
    """The older flow (function block 14): we offer scopes, and the third party's own page chooses one."""
    application = Application.objects.filter(client_id=request.GET.get("ThirdPartyID", "").replace("\0", "")).first()
    if not application or not application.is_usable():
        return _bad_link(request, 401)
    if not application.scope_selection_uri:
        return _bad_link(request, 403)
    allowed = application.allowed.completed().blocks
    wishes = (scope.COMMODITIES | {4}, scope.COMMODITIES | scope.SUMMARIES | {4, 12}, scope.USAGE | scope.PERSONAL)
    offers = dict.fromkeys(
        str(consent.offer(application, scope.Scope(frozenset(each & allowed | {1, 14})))) for each in wishes
    )
    said = [*(("scope", offer) for offer in offers), ("DataCustodianID", settings.CUSTODIAN_ID)]
    return HttpResponseRedirect(add_params_to_uri(application.scope_selection_uri, said))

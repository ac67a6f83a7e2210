"""The authorization endpoint: a third party's request becomes the consent page."""

import re
from dataclasses import dataclass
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

from custodian.demand_response import aggregators
from custodian.portal import language
from custodian.portal.invitation import InvitationForm, fitted
from custodian.portal.ownership import accounts_of
from custodian.portal.terms import TermsForm
from custodian.samples import sandbox
from custodian.web import errors, oauth_endpoints
from custodian.web.forms import STALE
from espi.models import RetailCustomer
from oauth import consent, doors, scope, server
from oauth.models import Application
from oauth.scope import Block

# approval_prompt is not among these: nothing that a client sends skips the page.
_KNOWN = ("client_id", "response_type", "redirect_uri", "scope", "state", "code_challenge", "code_challenge_method")


@dataclass(frozen=True)
class _Asked:
    """A third party's request, once it is known to be sound."""

    application: Application
    scope: doors.Scope
    redirect_uri: str
    state: str | None
    # The request as oauthlib takes it.
    uri: str
    invitation: aggregators.Invitation | None


def _bad_link(request: Any, status: int) -> HttpResponse:
    if status == 401:
        why = _("We do not know the company that sent you here, or it is not approved at present.")
    else:
        why = _("The link does not lead back to an address that the company has registered (redirect_uri).")
    return errors.page(request, status, _("This link does not work"), " ".join([why, _("Nothing has been shared.")]))


def _back(uri: str, state: str | None, error: str, description: str) -> HttpResponseRedirect:
    said = [("error", error), ("error_description", description)]
    if state:
        said.append(("state", state))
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
    application = found["request"].client
    requested = doors.read_request(application, " ".join(texts or ()))
    try:
        invitation = aggregators.invitation_in(requested, application)
    except doors.BadScope as error:
        return _back(found["redirect_uri"], found["state"], "invalid_scope", str(error))
    if not request.user.is_authenticated:
        return redirect_to_login(request.get_full_path())
    return _ask(request, _Asked(application, requested, found["redirect_uri"], found["state"], uri, invitation))


def _accounts(request: Any, application: Application) -> list[RetailCustomer]:
    if application.in_sandbox and application.user_id == request.user.pk:
        return list(sandbox.ensure(at=timezone.now()).values())
    return [each for each in accounts_of(request.user) if each.sandbox == application.in_sandbox]


def _allow(
    asked: _Asked, customer: RetailCustomer, form: TermsForm, joining: InvitationForm | None, *, replaces: bool
) -> HttpResponseRedirect:
    with transaction.atomic():
        made = consent.grant(
            application=asked.application,
            customer=customer,
            requested=asked.scope,
            terms=joining.terms if joining else form.terms,
            by=consent.By.CUSTOMER,
            at=form.at,
            replaces_earlier=replaces,
            alongside=joining.enrol if joining else None,
        )
        # The clock is held by now. The code refers only to rows that the grant has locked, so it waits for nothing.
        endpoint = server.authorization_endpoint
        headers, _body, _status = endpoint.create_authorization_response(asked.uri, credentials={"authorization": made})
    said = [("scope", made.scope), ("iss", settings.CUSTODIAN_BASE_URL)]
    return HttpResponseRedirect(add_params_to_uri(headers["Location"], said))


@csrf_protect
def _ask(request: Any, asked: _Asked) -> HttpResponseBase:
    if request.method == "POST" and "allow" not in request.POST:
        return _back(asked.redirect_uri, asked.state, "access_denied", "the customer did not agree")
    application = asked.application
    language.follow(request, accounts_of(request.user))
    context: dict[str, Any] = {"application": application, "destination": urlsplit(asked.redirect_uri).hostname}
    if not (accounts := _accounts(request, application)):
        return render(request, "portal/cannot_share.html", context, status=403)
    customer = next((each for each in accounts if each.public_id == request.GET.get("account")), accounts[0])
    now = timezone.now()
    offered = fitted(consent.as_requested(application, customer, asked.scope, at=now))
    sent = request.POST if request.method == "POST" else None
    form = TermsForm(sent, offered, at=now, is_new=True)
    joining = None
    if asked.invitation:
        chosen = form.terms if form.is_valid() else None
        joining = InvitationForm(sent, asked.invitation, customer, offered=form.offered, chosen=chosen, at=now)
    if form.is_valid() and (not joining or joining.is_valid()):
        try:
            with language.as_shown(request):
                return _allow(asked, customer, form, joining, replaces="replace" in request.POST)
        except consent.Outdated:
            form.add_error(None, STALE["invalid_choice"])
        except consent.NotAllowed:
            return _bad_link(request, 401)
    query = {name: value for name, value in request.GET.items() if name != "account"}
    others = [(each, "?" + urlencode(query | {"account": each.public_id})) for each in accounts if each != customer]
    earlier = consent.live_between(application, customer, at=now).filter(door=asked.scope.door)
    context |= {"form": form, "customer": customer, "others": others, "earlier": earlier.order_by("pk").first()}
    return render(request, "portal/consent.html", context | {"joining": joining})


def _scopes_to_choose_from(application: Application) -> list[str]:
    """Readings; readings with costs and bills; and everything. Each is cut to what the application may ask for."""
    readings = scope.COMMODITIES | {Block.INTERVALS}
    with_bills = readings | scope.SUMMARIES | {Block.INTERVAL_COST}
    allowed = application.allowed.completed().blocks
    offers = []
    for wished in (readings, with_bills, scope.USAGE | scope.USUAL_PERSONAL):
        requested = scope.Scope((wished & allowed) | {Block.COMMON, Block.SCOPE_SELECTION})
        offers.append(str(consent.offer(application, requested)))
    return list(dict.fromkeys(offers))


@login_required
def scope_selection(request: Any) -> HttpResponseBase:
    """ESPI's older flow (function block 14): we offer scopes, and the third party's own page chooses one."""
    client_id = request.GET.get("ThirdPartyID", "").replace("\0", "")
    application = Application.third_parties().filter(client_id=client_id).first()
    if not application or not application.is_usable():
        return _bad_link(request, 401)
    if not application.scope_selection_uri:
        return _bad_link(request, 403)
    said = [("scope", offer) for offer in _scopes_to_choose_from(application)]
    said.append(("DataCustodianID", settings.CUSTODIAN_ID))
    return HttpResponseRedirect(add_params_to_uri(application.scope_selection_uri, said))

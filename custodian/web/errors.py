"""Errors in the form that the caller reads: its door's own, OAuth's JSON, or a page."""

import sys
from typing import Any

from django.db import InterfaceError, OperationalError
from django.http import HttpResponse
from django.template.loader import render_to_string
from django.utils.translation import gettext as _

from custodian.web import branding, languages, oauth_endpoints, problems

_OAUTH_CODES = {500: "server_error", 503: "temporarily_unavailable"}


def page(request: Any, status: int, title: str, explanation: str) -> HttpResponse:
    # Rendered without the request, whose session may be out of reach.
    context = {"title": title, "explanation": explanation} | languages.error_context(request)
    return HttpResponse(render_to_string("error.html", context | branding.context(request)), status=status)


def oauth_code(status: int) -> str:
    return _OAUTH_CODES.get(status, "invalid_request")


def _speaks_oauth(path: str) -> bool:
    return path in ("/oauth/token", "/oauth/revoke") or path.startswith("/oauth/register")


def _error(request: Any, status: int, title: str, explanation: str) -> HttpResponse:
    if door := getattr(request, "door", None):
        return door.refusal(request, problems.Problem(status, explanation))
    if _speaks_oauth(request.path_info):
        return oauth_endpoints.error(status, oauth_code(status), explanation)
    return page(request, status, title, explanation)


def bad_request(request: Any, exception: Exception | None = None) -> HttpResponse:
    return _error(request, 400, _("That did not work"), _("The request is malformed, too large or for another host."))


def forbidden(request: Any, exception: Exception | None = None) -> HttpResponse:
    return _error(request, 403, _("Not allowed"), _("Your sign-in does not open this page."))


def expired_form(request: Any, reason: str = "") -> HttpResponse:
    return _error(request, 403, _("This form has expired"), _("Go back, reload the page and try again."))


def not_found(request: Any, exception: Exception | None = None) -> HttpResponse:
    return _error(request, 404, _("Not found"), _("There is nothing at this address."))


def unavailable(request: Any) -> HttpResponse:
    response = _error(request, 503, _("Back shortly"), _("The service is unavailable for a moment. Try again soon."))
    response["Retry-After"] = "5"
    return response


def server_error(request: Any) -> HttpResponse:
    if isinstance(sys.exception(), OperationalError | InterfaceError):
        return unavailable(request)
    return _error(request, 500, _("Something went wrong"), _("The fault is ours, and it has been logged."))

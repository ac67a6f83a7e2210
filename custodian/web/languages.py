"""The language of a customer's page. Every other request is answered in English, and pays nothing for this.

The first of these decides: the switch on a page, `ui_locales` on an authorization request, the browser.
"""

from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.http import HttpResponseBase
from django.middleware.csrf import get_token
from django.utils import translation
from django.utils.cache import patch_vary_headers
from django.utils.functional import SimpleLazyObject
from django.utils.translation.trans_real import parse_accept_lang_header

_OAUTH_PAGES = ("/oauth/authorize", "/oauth/scope-selection")
# For staff, developers and machines. Only staff are led to a second factor, and to signing in again for it.
_IN_ENGLISH = (
    "/admin",
    "/developers",
    "/accounts/2fa/",
    "/accounts/reauthenticate/",
    "/.well-known/",
    "/health/",
    "/metrics",
    "/static/",
)
# It carries `ui_locales` through the sign-in, and on to the receipt.
_ASKED_COOKIE = "ui_locales"
_ASKED_SECONDS = 3600


def first_offered(tags: Iterable[str]) -> str:
    """`fr-CA` and `fr_FR` both find `fr`. Empty if none is offered."""
    for tag in tags:
        try:
            return translation.get_supported_language_variant(tag.lower().replace("_", "-"))
        except LookupError:
            continue
    return ""


def _by_browser(request: Any) -> str:
    accepted = parse_accept_lang_header(request.META.get("HTTP_ACCEPT_LANGUAGE", ""))
    return first_offered(tag for tag, weight in accepted if weight)


def _by_cookie(request: Any, name: str) -> str:
    return first_offered([request.COOKIES.get(name, "")])


def _is_for_customers(request: Any) -> bool:
    if request.traffic_label == "pages":
        return not request.path_info.startswith(_IN_ENGLISH)
    return request.path_info in _OAUTH_PAGES


def _set_cookie(response: HttpResponseBase, name: str, language: str, seconds: int | None) -> None:
    response.set_cookie(name, language, seconds, secure=settings.SESSION_COOKIE_SECURE, httponly=True, samesite="Lax")


def middleware(get_response: Callable[[Any], HttpResponseBase]) -> Callable[[Any], HttpResponseBase]:
    """Gives a customer's request a `wished_language`, which may be empty, and a `chosen_language` that a view may set.

    It asks no database, so that an outage is told in the customer's language too.
    """

    def respond(request: Any) -> HttpResponseBase:
        if not _is_for_customers(request):
            return get_response(request)
        asked = first_offered(request.GET.get("ui_locales", "").split()) if request.path_info in _OAUTH_PAGES else ""
        chosen = request.chosen_language = _by_cookie(request, settings.LANGUAGE_COOKIE_NAME)
        request.wished_language = chosen or asked or _by_cookie(request, _ASKED_COOKIE) or _by_browser(request)
        with translation.override(request.wished_language or settings.LANGUAGE_CODE):
            response = get_response(request)
            if response.get("Content-Type", "").startswith("text/html"):
                response["Content-Language"] = translation.get_language() or settings.LANGUAGE_CODE
                patch_vary_headers(response, ["Accept-Language", "Cookie"])
        if request.chosen_language != chosen:
            _set_cookie(response, settings.LANGUAGE_COOKIE_NAME, request.chosen_language, settings.LANGUAGE_COOKIE_AGE)
        if asked:
            _set_cookie(response, _ASKED_COOKIE, asked, _ASKED_SECONDS)
        return response

    return respond


def _way_back(request: Any) -> str:
    """Where the switch returns to. A sign-in form that was refused holds the way onward in its body."""
    if request.method == "POST" and request.path_info.startswith("/accounts/") and request.POST.get("next"):
        return f"{request.path}?{urlencode({'next': request.POST['next']})}"
    return request.get_full_path()


def context(request: Any) -> dict[str, Any]:
    """For the switch, which only customers' pages have."""
    if not hasattr(request, "wished_language"):
        return {}
    return {"language_switch": {"languages": settings.LANGUAGES, "next": _way_back(request)}}


def error_context(request: Any) -> dict[str, Any]:
    """As `context`, for a page that is rendered without its request. A failed POST leaves no page to return to."""
    if request.method != "GET":
        return {}
    return context(request) | {"csrf_token": SimpleLazyObject(lambda: get_token(request))}

"""The token, revocation and metadata endpoints, which serve every door."""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.db import transaction
from django.http import HttpResponse, JsonResponse
from django.views.decorators.csrf import csrf_exempt
from oauthlib.common import Request
from oauthlib.oauth2 import OAuth2Error

from custodian.web import attempts, guessing, limits
from oauth import doors, server
from oauth.validator import THUMBPRINT

AUTH_METHODS = ["client_secret_basic", "client_secret_post"]
# oauthlib makes an attribute of any parameter that it is given, so it is given only these.
_KNOWN = (
    "grant_type",
    "code",
    "redirect_uri",
    "code_verifier",
    "refresh_token",
    "scope",
    "client_id",
    "client_secret",
    "token",
    "token_type_hint",
)
_URI = "https://localhost/oauth"


def error(status: int, code: str, description: str, **headers: str) -> JsonResponse:
    """RFC 6749, section 5.2."""
    if status == 401:
        headers.setdefault("WWW-Authenticate", 'Basic realm="oauth"')
    return JsonResponse({"error": code, "error_description": description}, status=status, headers=headers)


def too_many(seconds: int, description: str = "too many requests") -> JsonResponse:
    return error(429, "temporarily_unavailable", description, **{"Retry-After": str(seconds)})


def _headers(request: Any) -> dict[str, str]:
    scheme, _, credentials = request.META.get("HTTP_AUTHORIZATION", "").partition(" ")
    return {
        "Content-Type": "application/x-www-form-urlencoded",
        "HTTP_AUTHORIZATION": f"{scheme.capitalize()} {credentials}" if credentials.isascii() else "",
        THUMBPRINT: request.certificate_thumbprint,
    }


def _call(request: Any, endpoint: Callable[[Request], HttpResponse], required: str, door: str = "") -> HttpResponse:
    """Clients put grant parameters in the query too, so the two are merged."""
    given: dict[str, str] = {}
    for name in _KNOWN:
        values = {value for value in (*request.GET.getlist(name), *request.POST.getlist(name)) if value}
        if len(values) > 1 or any("\0" in value for value in values):
            return error(400, "invalid_request", f"{name} is malformed, or given twice")
        if values:
            given[name] = values.pop()
    if "client_secret" in request.GET:
        return error(400, "invalid_request", "client_secret must not be in the address; use HTTP Basic")
    asked = Request(_URI, "POST", urlencode(given), _headers(request))
    try:
        is_known = guessing.authenticate(asked, attempts.address_of(request))
    except guessing.TooMany as refusal:
        return too_many(refusal.seconds, "too many wrong secrets were sent for this client")
    if not is_known or (door and asked.client.door != door):
        return error(401, "invalid_client", "the client is unknown or barred, or its secret or certificate is wrong")
    request.application_id = asked.client.pk
    if seconds := limits.wait_for(asked.client.client_id):
        return too_many(seconds)
    # Certification sends its bad requests as GET, and wants 400.
    if request.method != "POST":
        return error(400, "invalid_request", "use POST")
    if required not in given:
        return error(400, "invalid_request", f"{required} is missing")
    try:
        with transaction.atomic():
            return endpoint(asked)
    except OAuth2Error as refusal:
        return HttpResponse(refusal.json, status=refusal.status_code, content_type="application/json")


def _exchange(asked: Request) -> HttpResponse:
    if asked.grant_type not in server.GRANTS:
        return error(400, "unsupported_grant_type", f"grant_type must be one of {', '.join(server.GRANTS)}")
    asked.scopes = asked.scope.split() if asked.scope else None
    headers, body, status = server.GRANTS[asked.grant_type].create_token_response(asked, server.bearer)
    return HttpResponse(body, status=status, headers=headers)


def _give_up(asked: Request) -> HttpResponse:
    server.validator.revoke_token(asked.token, asked.token_type_hint, asked)
    return HttpResponse()


@csrf_exempt
def token(request: Any, door: str = "") -> HttpResponse:
    """A door with a token path of its own gives its name, and only its machine clients are then known."""
    return _call(request, _exchange, "grant_type", door)


@csrf_exempt
def revoke(request: Any) -> HttpResponse:
    return _call(request, _give_up, "token")


def metadata(request: Any) -> JsonResponse:
    """RFC 8414."""
    base = settings.CUSTODIAN_BASE_URL
    return JsonResponse(
        {
            "issuer": base,
            "authorization_endpoint": f"{base}/oauth/authorize",
            "token_endpoint": f"{base}/oauth/token",
            "revocation_endpoint": f"{base}/oauth/revoke",
            "registration_endpoint": f"{base}/oauth/register",
            "service_documentation": f"{base}/developers/",
            "scopes_supported": [scope for door in doors.installed().values() for scope in door.scopes_supported],
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": list(server.GRANTS),
            "token_endpoint_auth_methods_supported": AUTH_METHODS,
            "revocation_endpoint_auth_methods_supported": AUTH_METHODS,
            "code_challenge_methods_supported": ["S256"],
            "authorization_response_iss_parameter_supported": True,
            "ui_locales_supported": [code for code, _name in settings.LANGUAGES],
        }
    )

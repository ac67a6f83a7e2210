"""The token, revocation and metadata endpoints."""

from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.db import transaction
from django.http import HttpResponse, JsonResponse
from django.views.decorators.csrf import csrf_exempt
from oauthlib.common import Request
from oauthlib.oauth2 import OAuth2Error

from custodian.web import limits
from oauth import scope, server
from oauth.validator import THUMBPRINT

# oauthlib makes an attribute of any parameter that it is given, so it is given only these.
_KNOWN = ("grant_type", "code", "redirect_uri", "code_verifier", "refresh_token", "scope", "client_id", "client_secret")
_KNOWN += ("token", "token_type_hint")  # type: ignore[assignment]
_URI = "https://localhost/oauth"


def error(status: int, code: str, description: str, **headers: str) -> JsonResponse:
    if status == 401:
        headers.setdefault("WWW-Authenticate", 'Basic realm="oauth"')
    return JsonResponse({"error": code, "error_description": description}, status=status, headers=headers)


def _call(request: Any, endpoint: Any, required: str) -> HttpResponse:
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
    scheme, _, credentials = request.META.get("HTTP_AUTHORIZATION", "").partition(" ")
    headers = {"Content-Type": "application/x-www-form-urlencoded", THUMBPRINT: request.certificate_thumbprint}
    headers["HTTP_AUTHORIZATION"] = f"{scheme.capitalize()} {credentials}" if credentials.isascii() else ""
    asked = Request(_URI, "POST", urlencode(given), headers)
    if not server.validator.authenticate_client(asked):
        return error(401, "invalid_client", "the client is unknown or barred, or its secret or certificate is wrong")
    request.application_id = asked.client.pk
    if seconds := limits.wait_for(asked.client.client_id):
        return error(429, "temporarily_unavailable", "too many requests", **{"Retry-After": str(seconds)})
    # Certification sends its bad requests as GET, and wants 400.
    if request.method != "POST" or required not in given:
        return error(400, "invalid_request", f"{required} is missing" if request.method == "POST" else "use POST")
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
def token(request: Any) -> HttpResponse:
    return _call(request, _exchange, "grant_type")


@csrf_exempt
def revoke(request: Any) -> HttpResponse:
    return _call(request, _give_up, "token")


def metadata(request: Any) -> JsonResponse:
    """RFC 8414."""
    base, methods = settings.CUSTODIAN_BASE_URL, ["client_secret_basic", "client_secret_post"]
    return JsonResponse(
        {
            "issuer": base,
            "authorization_endpoint": f"{base}/oauth/authorize",
            "token_endpoint": f"{base}/oauth/token",
            "revocation_endpoint": f"{base}/oauth/revoke",
            "registration_endpoint": f"{base}/oauth/register",
            "service_documentation": f"{base}/developers/",
            "scopes_supported": [str(scope.EVERYTHING)],
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": list(server.GRANTS),
            "token_endpoint_auth_methods_supported": methods,
            "revocation_endpoint_auth_methods_supported": methods,
            "code_challenge_methods_supported": ["S256"],
            "authorization_response_iss_parameter_supported": True,
        }
    )

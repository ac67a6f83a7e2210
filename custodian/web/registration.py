"""Dynamic client registration (RFC 7591) and its management (RFC 7592)."""

import json
from typing import Any

from allauth.core import ratelimit
from django.conf import settings
from django.http import HttpResponse, JsonResponse
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt

from custodian.api.door import R, identify
from custodian.web import limits
from custodian.web.oauth_endpoints import error
from custodian.web.problems import Problem
from oauth import registry, resources, secrets
from oauth.models import Application

_FIELDS = {"client_name": "name", "client_description": "description", "client_certificate": "certificate_thumbprint"}
_FIELDS |= {name: name for name in (*registry.REVIEWED, *registry.FREE) if name not in _FIELDS.values()}
# The standard's own names are taken too.
_SYNONYMS = {element: field for element, field in resources.OWN.items() if element.startswith("thirdParty")}


def _details(request: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        sent = json.loads(request.body)
    except (ValueError, RecursionError):
        sent = None
    if not isinstance(sent, dict):
        raise registry.Invalid("body", "it must be a JSON object")
    offered = {"grant_types": resources.GRANT_TYPES, "response_types": ["code"]}
    offered["token_endpoint_auth_method"] = ["client_secret_basic", "client_secret_post"]
    for name, allowed in offered.items():
        values = sent.get(name) or []
        if any(value not in allowed for value in (values if isinstance(values, list) else [values])):
            raise registry.Invalid(name, f"this server offers only {', '.join(allowed)}")
    if not isinstance(sent.get("scope") or "", str):
        raise registry.Invalid("scope", "it must be a string")
    return {field: sent[name] for name, field in (_FIELDS | _SYNONYMS).items() if sent.get(name) is not None}, sent


def _refusal(invalid: registry.Invalid) -> JsonResponse:
    name = next((name for name, field in _FIELDS.items() if field == invalid.field), invalid.field)
    return error(
        400,
        "invalid_redirect_uri" if name == "redirect_uris" else "invalid_client_metadata",
        f"{name}: {invalid.cause}",
    )


def _described(application: Application, token: str, status: int = 200) -> JsonResponse:
    said = {name: value for name, field in _FIELDS.items() if (value := getattr(application, field))} | {
        "redirect_uris": application.redirect_uris.split(),
        "client_id": application.client_id,
        "client_secret": secrets.decrypt(application.encrypted_client_secret),
        "client_id_issued_at": int(application.created.timestamp()),
        "client_secret_expires_at": 0,
        "signing_secret": secrets.decrypt(application.encrypted_signing_secret),
        "registration_access_token": token,
        "registration_client_uri": f"{settings.CUSTODIAN_BASE_URL}/oauth/register/{application.client_id}",
        "token_endpoint_auth_method": "client_secret_basic",
        "grant_types": resources.GRANT_TYPES,
        "response_types": ["code"],
        "scope": str(application.allowed),
        "dataCustodianApplicationStatus": application.status,
        "awaiting_review": application.pending,
    }
    return JsonResponse(said, status=status)


@csrf_exempt
def register(request: Any) -> HttpResponse:
    if request.method != "POST":
        return error(405, "invalid_request", "use POST", Allow="POST")
    try:
        details, sent = _details(request)
        details = registry.checked({"name": "Unnamed application", "redirect_uris": []} | details)
        if settings.CUSTODIAN_RATE_LIMIT and not ratelimit.consume(request, action="register"):
            return error(429, "temporarily_unavailable", "too many registrations", **{"Retry-After": "3600"})
        application, credentials = registry.register(
            details, actor="third party", at=timezone.now(), scope=sent.get("scope") or ""
        )
    except registry.Invalid as invalid:
        return _refusal(invalid)
    return _described(application, credentials.registration_access_token, 201)


@csrf_exempt
def manage(request: Any, client_id: str) -> HttpResponse:
    try:
        caller = identify(request)
    except Problem as problem:
        return error(401, "invalid_token", problem.detail, **(problem.headers or {}))
    if caller.kind != R or caller.client_id != client_id or caller.is_barred:
        status, challenge = 401 if caller.withdrawn else 403, {"WWW-Authenticate": 'Bearer error="invalid_token"'}
        return error(status, "invalid_token", "the token does not open this registration", **challenge)
    if seconds := limits.wait_for(client_id):
        return error(429, "temporarily_unavailable", "too many requests", **{"Retry-After": str(seconds)})
    application = Application.objects.get(client_id=client_id)
    if request.method == "DELETE":
        registry.withdraw(application, at=timezone.now())
        return HttpResponse(status=204)
    if request.method == "PUT":
        try:
            details, sent = _details(request)
            if sent.get("client_id") != client_id:
                raise registry.Invalid("client_id", "it must be this registration's")
            # A PUT replaces: what it leaves out is cleared. A certificate is given up only by an empty value.
            kept = ("name", "certificate_thumbprint")
            blank = {
                field: Application._meta.get_field(field).get_default()
                for field in _FIELDS.values()
                if field not in kept
            }
            application = registry.change(application, blank | details, actor="third party", at=timezone.now())
        except registry.Invalid as invalid:
            return _refusal(invalid)
    elif request.method != "GET":
        return error(405, "invalid_request", "use GET, PUT or DELETE", Allow="GET, PUT, DELETE")
    return _described(application, caller.token)

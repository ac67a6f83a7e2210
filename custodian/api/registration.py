"""Dynamic client registration (RFC 7591) and its management (RFC 7592): ApplicationInformation, as JSON."""

import hmac
import json
from typing import Any

from django.conf import settings
from django.http import HttpResponse, JsonResponse
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt

from custodian.api.door import identify, wrong_kind
from custodian.web import attempts, limits
from custodian.web.oauth_endpoints import AUTH_METHODS, error, too_many
from custodian.web.problems import Problem
from oauth import registry, resources, secrets
from oauth.access import Caller, TokenKind
from oauth.models import Application

# From one network address.
_REGISTRATIONS = attempts.Limit("register", most=20, seconds=3600)
_RENAMED = {"client_name": "name", "client_description": "description", "client_certificate": "certificate_thumbprint"}
# The names in a body, and the fields that hold them.
_FIELDS = _RENAMED | {name: name for name in (*registry.REVIEWED, *registry.FREE) if name not in _RENAMED.values()}
# The standard's own names are taken too.
_SYNONYMS = {element: field for element, field in resources.OWN.items() if element.startswith("thirdParty")}
_OFFERED = {
    "grant_types": resources.GRANT_TYPES,
    "response_types": ["code"],
    "token_endpoint_auth_method": AUTH_METHODS,
}
# A PUT clears what it leaves out, except these. A certificate is given up only by an empty value.
_KEPT = ("name", "certificate_thumbprint")


def _body(request: Any) -> dict[str, Any]:
    try:
        sent = json.loads(request.body)
    except (ValueError, RecursionError):
        sent = None
    if not isinstance(sent, dict):
        raise registry.Invalid("body", "it must be a JSON object")
    for name, allowed in _OFFERED.items():
        asked = sent.get(name) or []
        values = asked if isinstance(asked, list) else [asked]
        if any(value not in allowed for value in values):
            raise registry.Invalid(name, f"this server offers only {', '.join(allowed)}")
    if not isinstance(sent.get("scope") or "", str):
        raise registry.Invalid("scope", "it must be a string")
    return sent


def _details(sent: dict[str, Any]) -> dict[str, Any]:
    return {field: sent[name] for name, field in (_FIELDS | _SYNONYMS).items() if sent.get(name) is not None}


def _refusal(invalid: registry.Invalid) -> JsonResponse:
    name = next((name for name, field in _FIELDS.items() if field == invalid.field), invalid.field)
    code = "invalid_redirect_uri" if name == "redirect_uris" else "invalid_client_metadata"
    return error(400, code, f"{name}: {invalid.cause}")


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


def _may_register(request: Any) -> bool:
    return not settings.CUSTODIAN_RATE_LIMIT or _REGISTRATIONS.allows(attempts.address_of(request))


@csrf_exempt
def register(request: Any) -> HttpResponse:
    if request.method != "POST":
        return error(405, "invalid_request", "use POST", Allow="POST")
    try:
        sent = _body(request)
        details = registry.checked({"name": "Unnamed application", "redirect_uris": []} | _details(sent))
        if not _may_register(request):
            return too_many(_REGISTRATIONS.seconds, "too many registrations")
        scope = sent.get("scope") or ""
        application, credentials = registry.register(details, actor="third party", at=timezone.now(), scope=scope)
    except registry.Invalid as invalid:
        return _refusal(invalid)
    return _described(application, credentials.registration_access_token, 201)


def _is_its_secret(application: Application, given: Any) -> bool:
    secret = secrets.decrypt(application.encrypted_client_secret)
    return isinstance(given, str) and hmac.compare_digest(secrets.checksum(given), secrets.checksum(secret))


def _replace(application: Application, sent: dict[str, Any]) -> Application:
    """RFC 7592, section 2.2."""
    if sent.get("client_id") != application.client_id:
        raise registry.Invalid("client_id", "it must be this registration's")
    if sent.get("client_secret") is not None and not _is_its_secret(application, sent["client_secret"]):
        raise registry.Invalid("client_secret", "it must be the present secret, or be left out")
    cleared = [field for field in _FIELDS.values() if field not in _KEPT]
    blank = {field: Application._meta.get_field(field).get_default() for field in cleared}
    return registry.change(application, blank | _details(sent), actor="third party", at=timezone.now())


def _why_closed(caller: Caller, client_id: str) -> str:
    if caller.kind != TokenKind.REGISTRATION:
        return wrong_kind(caller, [TokenKind.REGISTRATION])
    if caller.client_id != client_id or caller.is_barred:
        return "the token does not open this registration"
    return ""


@csrf_exempt
def manage(request: Any, client_id: str) -> HttpResponse:
    try:
        caller = identify(request)
    except Problem as problem:
        return error(401, "invalid_token", problem.detail, **(problem.headers or {}))
    if cause := _why_closed(caller, client_id):
        challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
        return error(401 if caller.withdrawn else 403, "invalid_token", cause, **challenge)
    if seconds := limits.wait_for(client_id):
        return too_many(seconds)
    application = Application.objects.get(client_id=client_id)
    if request.method == "DELETE":
        registry.withdraw(application, at=timezone.now())
        return HttpResponse(status=204)
    if request.method == "PUT":
        try:
            application = _replace(application, _body(request))
        except registry.Invalid as invalid:
            return _refusal(invalid)
    elif request.method != "GET":
        return error(405, "invalid_request", "use GET, PUT or DELETE", Allow="GET, PUT, DELETE")
    return _described(application, caller.token)

"""What every ESPI route does first: who is calling, may they, and how often."""

import hmac
from collections.abc import Mapping
from typing import Any

from django.utils import timezone
from rest_framework.authentication import BaseAuthentication
from rest_framework.negotiation import BaseContentNegotiation
from rest_framework.permissions import BasePermission
from rest_framework.renderers import JSONRenderer
from rest_framework.throttling import BaseThrottle
from rest_framework.views import APIView

from custodian.web import limits
from custodian.web.problems import Problem, challenge, out_of_scope
from oauth import access
from oauth.access import Caller, TokenKind

A, C, R = TokenKind.ACCESS, TokenKind.CLIENT, TokenKind.REGISTRATION
D, U = TokenKind.CUSTODIAN, TokenKind.UPLOAD


def identify(request: Any) -> Caller:
    scheme, _, token = request.META.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        # Certification sends an empty token to PUT and DELETE, and wants 403.
        status = 403 if scheme.lower() == "bearer" and request.method in ("PUT", "DELETE") else 401
        raise challenge(status, "", "send a token in the header Authorization: Bearer TOKEN")
    caller = access.caller_for(token.strip(), at=timezone.now())
    if not caller:
        raise challenge(401, "invalid_token", "the token is unknown, expired, replaced by a refresh, or revoked")
    request.application_id = caller.application_id
    registered = caller.certificate_thumbprint
    if registered and not hmac.compare_digest(registered, request.certificate_thumbprint):
        raise challenge(401, "invalid_token", "this application must present its registered client certificate")
    return caller


class Bearer(BaseAuthentication):
    def authenticate(self, request: Any) -> tuple[None, Caller]:
        return None, identify(request._request)


class RightKind(BasePermission):
    def has_permission(self, request: Any, view: Any) -> bool:
        caller, method = request.auth, "GET" if request.method in ("HEAD", "OPTIONS") else request.method
        if caller.is_barred and not view.admits_barred(caller):
            raise out_of_scope("the application is on hold or revoked")
        if method not in view.opens:
            raise Problem(405, f"{method} is not one of this route's methods", headers={"Allow": ", ".join(view.opens)})
        if caller.kind != D and caller.kind not in view.opens[method]:
            kinds = " or ".join((*view.opens[method], D))
            raise out_of_scope(
                f"this route takes a token of the kind {kinds}, and this one is of the kind {caller.kind}"
            )
        return True


class WithinRate(BaseThrottle):
    def allow_request(self, request: Any, view: Any) -> bool:
        if request.auth.client_id and (seconds := limits.wait_for(request.auth.client_id)):
            raise Problem(429, "the application has made too many requests", headers={"Retry-After": str(seconds)})
        return True


class IgnoreAccept(BaseContentNegotiation):
    """Real clients send Accept: application/json and expect Atom."""

    def select_renderer(self, request: Any, renderers: list[Any], format_suffix: Any = None) -> tuple[Any, str]:
        return renderers[0], renderers[0].media_type


class Door(APIView):
    authentication_classes = [Bearer]
    permission_classes = [RightKind]
    throttle_classes = [WithinRate]
    renderer_classes = [JSONRenderer]
    parser_classes: list[Any] = []
    content_negotiation_class = IgnoreAccept
    metadata_class = None
    # For each method, the kinds of token that it takes besides the custodian's.
    opens: Mapping[str, tuple[str, ...]] = {}

    @property
    def caller(self) -> Caller:
        return self.request.auth

    @property
    def actor(self) -> str:
        return "third party" if self.caller.client_id else f"{self.caller.kind} token {self.caller.name}"

    @property
    def allowed_methods(self) -> list[str]:
        return list(self.opens)

    def admits_barred(self, caller: Caller) -> bool:
        return False

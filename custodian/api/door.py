"""What every ESPI route does first: who is calling, may they, and how often."""

from collections.abc import Mapping, Sequence
from typing import Any

from rest_framework.authentication import BaseAuthentication
from rest_framework.negotiation import BaseContentNegotiation
from rest_framework.permissions import BasePermission
from rest_framework.renderers import JSONRenderer
from rest_framework.throttling import BaseThrottle
from rest_framework.views import APIView

from custodian.web import bearer
from custodian.web.problems import Problem, challenge, out_of_scope
from oauth import tokens
from oauth.access import Caller, TokenKind
from oauth.doors import ESPI

_FOR_CLIENT = "ask /oauth/token with grant_type=client_credentials and scope="
_HOW_TO_GET: Mapping[str, str] = {
    TokenKind.ACCESS: (
        "get a customer's consent at /oauth/authorize, then ask /oauth/token with grant_type=authorization_code"
    ),
    TokenKind.CLIENT: f"{_FOR_CLIENT}{tokens.CLIENT_SCOPE}, or no scope",
    TokenKind.REGISTRATION: f"{_FOR_CLIENT}{tokens.REGISTRATION_SCOPE}",
}


def wrong_kind(caller: Caller, wanted: Sequence[str]) -> str:
    """Why a token of this kind is refused, and how to get one that is not."""
    detail = f"this route takes a token of the kind {' or '.join(wanted)}, and this one is of the kind {caller.kind}"
    for kind in wanted:
        if kind in _HOW_TO_GET:
            return f"{detail}; to get the {kind} token, {_HOW_TO_GET[kind]}"
    return f"{detail}; only the utility's own systems get those, from `custodian issue_token`"


def identify(request: Any) -> Caller:
    # Certification sends an empty token to PUT and DELETE, and wants 403.
    if request.method in ("PUT", "DELETE") and bearer.token_of(request) == "":
        raise challenge(403, "", bearer.HOW_TO_SEND)
    return bearer.identify(request, ESPI)


class Bearer(BaseAuthentication):
    def authenticate(self, request: Any) -> tuple[None, Caller]:
        return None, identify(request._request)


class RightKind(BasePermission):
    def has_permission(self, request: Any, view: Any) -> bool:
        caller = request.auth
        method = "GET" if request.method in ("HEAD", "OPTIONS") else request.method
        if not view.admits_barred(caller):
            bearer.check_standing(caller)
        if method not in view.opens:
            raise Problem(405, f"{method} is not one of this route's methods", headers={"Allow": ", ".join(view.opens)})
        wanted = (*view.opens[method], TokenKind.CUSTODIAN)
        if caller.kind not in wanted:
            raise out_of_scope(wrong_kind(caller, wanted))
        return True


class WithinRate(BaseThrottle):
    def allow_request(self, request: Any, view: Any) -> bool:
        bearer.check_rate(request.auth)
        return True


class IgnoreAccept(BaseContentNegotiation):
    """Real clients send Accept: application/json and expect Atom."""

    def select_renderer(self, request: Any, renderers: list[Any], format_suffix: Any = None) -> tuple[Any, str]:
        return renderers[0], renderers[0].media_type


class Door(APIView):
    """The base of every ESPI view."""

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
    def is_utility(self) -> bool:
        return self.caller.kind == TokenKind.CUSTODIAN

    @property
    def actor(self) -> str:
        return "third party" if self.caller.client_id else f"{self.caller.kind} token {self.caller.name}"

    @property
    def allowed_methods(self) -> list[str]:
        return list(self.opens)

    def admits_barred(self, caller: Caller) -> bool:
        return False

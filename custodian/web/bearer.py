"""Bearer tokens (RFC 6750): who is calling at a door, and whether they may come in."""

import hmac
from typing import Any

from django.utils import timezone

from custodian.web import limits
from custodian.web.problems import Problem, challenge, out_of_scope
from oauth import access
from oauth.access import Caller

HOW_TO_SEND = "send a token in the header Authorization: Bearer TOKEN"


def token_of(request: Any) -> str | None:
    """None if the request does not use the Bearer scheme. The token may be empty."""
    scheme, _, token = request.META.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def identify(request: Any, door: str) -> Caller:
    """The holder of the request's token. Another door's token is as good as an unknown one."""
    token = token_of(request)
    if not token:
        raise challenge(401, "", HOW_TO_SEND)
    caller = access.caller_for(token, at=timezone.now(), door=door)
    if not caller:
        detail = "the token is unknown, expired, replaced by a refresh, or revoked"
        raise challenge(401, "invalid_token", detail)
    request.application_id = caller.application_id
    registered = caller.certificate_thumbprint
    if registered and not hmac.compare_digest(registered, request.certificate_thumbprint):
        raise challenge(401, "invalid_token", "this application must present its registered client certificate")
    return caller


def check_standing(caller: Caller) -> None:
    if caller.is_barred:
        raise out_of_scope("the application is on hold or revoked")


def check_rate(caller: Caller) -> None:
    """An application has one allowance for all doors. The utility's own tokens have no limit."""
    if caller.client_id and (seconds := limits.wait_for(caller.client_id)):
        raise Problem(429, "the application has made too many requests", headers={"Retry-After": str(seconds)})


def admit(request: Any, door: str) -> Caller:
    """All the checks that doors share. What the caller's `role` and `scope` allow is the door's to judge."""
    caller = identify(request, door)
    check_standing(caller)
    check_rate(caller)
    return caller

"""What every route does first: who is calling, with which method, and how often."""

from collections.abc import Collection
from typing import Any

from custodian.openadr import privacy
from custodian.openadr.models import DOOR
from custodian.openadr.privacy import Viewer
from custodian.web import attempts, bearer, limits
from custodian.web.problems import Problem, challenge


def admit(request: Any, *, or_public: bool = False) -> Viewer:
    """A bad token is refused even where none is needed, so that its holder does not take public data for all."""
    if or_public and not request.META.get("HTTP_AUTHORIZATION"):
        limit_by_address(request)
        return privacy.PUBLIC
    caller = bearer.admit(request, DOOR)
    return Viewer.of(caller.client_id, caller.role)


def limit_by_address(request: Any) -> None:
    if seconds := limits.wait_for(f"address:{attempts.address_of(request)}"):
        raise Problem(429, "this address has made too many requests", headers={"Retry-After": str(seconds)})


def token_needed() -> Problem:
    return challenge(401, "", bearer.HOW_TO_SEND)


def method_of(request: Any, allowed: Collection[str]) -> str:
    """One of those allowed. HEAD counts as GET."""
    method = "GET" if request.method == "HEAD" else request.method
    if method not in allowed:
        raise Problem(405, f"this route's methods are {', '.join(allowed)}", headers={"Allow": ", ".join(allowed)})
    return method

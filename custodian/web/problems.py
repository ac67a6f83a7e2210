"""A refusal, as any door raises it. The door that the request came to gives it its form."""

from http import HTTPStatus
from typing import Any

from django.http import HttpResponse, JsonResponse
from rest_framework.exceptions import APIException

from espi.ingest.report import Refused
from oauth import consent, registry
from oauth.doors import BadScope

MEDIA_TYPE = "application/problem+json"


class Problem(Exception):
    """`named` says what is at fault: a `parameter`, an `element` or a `line`."""

    def __init__(self, status: int, detail: str, *, headers: dict[str, str] | None = None, **named: Any) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.headers = headers
        self.named = named

    def response(self, request: Any) -> HttpResponse:
        """As RFC 9457 problem details, for the doors whose clients read those."""
        body = {"type": "about:blank", "title": HTTPStatus(self.status).phrase, "detail": self.detail}
        body = self.named | body | {"status": self.status, "correlation_id": request.correlation_id}
        return JsonResponse(body, status=self.status, content_type=MEDIA_TYPE, headers=self.headers)


def challenge(status: int, error: str, detail: str) -> Problem:
    """RFC 6750, section 3."""
    return Problem(status, detail, headers={"WWW-Authenticate": f'Bearer error="{error}"' if error else "Bearer"})


def out_of_scope(detail: str) -> Problem:
    return challenge(403, "insufficient_scope", detail)


def of(error: Exception) -> Problem | None:
    match error:
        case Problem():
            return error
        case APIException():
            return Problem(error.status_code, str(error.detail))
        case Refused():
            return Problem(409 if error.is_conflict else 400, str(error), line=error.line)
        case BadScope():
            return Problem(400, f"scope: {error}", element="scope")
        case registry.Invalid():
            return Problem(400, str(error), element=error.field)
        case consent.NotAllowed() | registry.NotAllowed():
            return Problem(403, str(error))
    return None


def handle(error: Exception, context: dict[str, Any]) -> HttpResponse | None:
    """The answer to an error that a door's view raised; None if the fault is ours."""
    request = context["request"]
    if request.door and (problem := of(error)):
        return request.door.refusal(request, problem)
    return None

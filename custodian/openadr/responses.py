"""JSON as a response: compressed if the client wishes, and not sent again if the client has it."""

import hashlib
from typing import Any

from django.http import HttpResponseBase, HttpResponseNotModified

from custodian.web import streaming

JSON = "application/json"


def written(request: Any, text: str, *, status: int = 200) -> HttpResponseBase:
    response = streaming.respond(request, iter([text.encode()]), JSON, {})
    response.status_code = status
    return response


def read(request: Any, text: str) -> HttpResponseBase:
    """The tag is made of the body alone, so it cannot tell of a change to anything that the caller may not see."""
    body = text.encode()
    tag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    headers = {"ETag": f"W/{tag}", "Cache-Control": "private, no-cache"}
    held = request.META.get("HTTP_IF_NONE_MATCH", "")
    if tag in held or held.strip() == "*":
        return HttpResponseNotModified(headers=headers | {"Vary": "Accept-Encoding"})
    return streaming.respond(request, iter([body]), JSON, headers)

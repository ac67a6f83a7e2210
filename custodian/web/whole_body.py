"""A request's body is read whole, or the request gets 400. A table or a form that is cut off can look whole."""

import sys
from collections.abc import Callable
from typing import Any

from django.core.exceptions import BadRequest
from django.db import connection
from django.http import HttpResponseBase
from gunicorn.http.errors import ParseException


class CutShort(BadRequest):
    """The sender stopped, or broke the framing, before the end of the body."""


def _is_chunked(meta: dict[str, Any]) -> bool:
    return "chunked" in meta.get("HTTP_TRANSFER_ENCODING", "").lower()


class WholeBody:
    """In place of Django's own stream, which takes a chunked body for an empty one and a short one for whole."""

    def __init__(self, meta: dict[str, Any]) -> None:
        self.stream = meta["wsgi.input"]
        self.is_chunked = _is_chunked(meta)
        length = meta.get("CONTENT_LENGTH") or ""
        self.left = int(length) if length.isdecimal() else 0

    def read(self, size: int | None = -1, /) -> bytes:
        return self._take(self.stream.read, size)

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._take(self.stream.readline, size, ending=b"\n")

    def close(self) -> None:
        """The web server owns the connection."""

    def _take(self, read: Callable[[int], bytes], size: int | None, ending: bytes | None = None) -> bytes:
        wanted = sys.maxsize if size is None or size < 0 else size
        if not self.is_chunked:
            wanted = min(wanted, self.left)
        if wanted and not connection.in_atomic_block:
            # Else a few slow senders would hold all of the pool's connections.
            connection.close()
        try:
            data = read(wanted) if wanted else b""
        except (OSError, ParseException) as error:
            raise CutShort("the body is cut short, or its chunks are malformed") from error
        self.left -= len(data)
        if not self.is_chunked and len(data) < wanted and not (ending and data.endswith(ending)):
            raise CutShort("the body is shorter than its Content-Length")
        return data


def middleware(get_response: Callable[[Any], HttpResponseBase]) -> Callable[[Any], HttpResponseBase]:
    """For the routes whose body Django reads: forms and JSON."""

    def respond(request: Any) -> HttpResponseBase:
        if request.method in ("POST", "PUT", "PATCH"):
            if request.content_type == "multipart/form-data" and _is_chunked(request.META):
                raise BadRequest("Django reads a multipart form only if it has a Content-Length")
            request._stream = WholeBody(request.META)
        return get_response(request)

    return respond

"""Request bodies: JSON of a bounded size and depth."""

from typing import Any

from custodian.web import bodies
from custodian.web.problems import Problem

MOST_BYTES = 2 * 1024 * 1024
DEEPEST = 32


def read(request: Any) -> Any:
    """Raises a Problem: 415, 413 or 400."""
    media_type = bodies.media_type(request)
    if media_type and media_type != "application/json" and not media_type.endswith("+json"):
        raise Problem(415, "the body must be JSON, sent with Content-Type: application/json")
    return parse(bodies.read(request, most_bytes=MOST_BYTES, too_large=_too_large(MOST_BYTES)))


def parse(body: bytes, *, most_bytes: int = MOST_BYTES) -> Any:
    """Raises a Problem: 413, or 400, with a `line` if the JSON is broken."""
    if len(body) > most_bytes:
        raise _too_large(most_bytes)
    return bodies.parse_json(body, deepest=DEEPEST)


def _too_large(most_bytes: int) -> Problem:
    return Problem(413, f"the JSON is over {most_bytes >> 20} MB")

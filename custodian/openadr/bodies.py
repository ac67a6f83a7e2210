"""Request bodies: JSON of a bounded size and depth.

An integer stays an integer, and any other number is a double that is written in its shortest form. So 60, 60.0 and 0.1
each come back as they were sent.
"""

import codecs
import itertools
import json
import re
from typing import Any

from custodian.web.problems import Problem
from custodian.web.whole_body import CutShort, WholeBody

MOST_BYTES = 2 * 1024 * 1024
DEEPEST = 32
_LONGEST_INTEGER = 400
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEPS = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def read(request: Any) -> Any:
    """Raises a Problem: 415, 413 or 400."""
    media_type = request.META.get("CONTENT_TYPE", "").partition(";")[0].strip().lower()
    if media_type and media_type != "application/json" and not media_type.endswith("+json"):
        raise Problem(415, "the body must be JSON, sent with Content-Type: application/json")
    if request.META.get("HTTP_CONTENT_ENCODING", "").lower() not in ("", "identity"):
        raise Problem(415, "the body must not be compressed", headers={"Accept-Encoding": "identity"})
    stream = WholeBody(request.META)
    if stream.left > MOST_BYTES:
        raise _too_large(MOST_BYTES)
    try:
        return parse(stream.read(MOST_BYTES + 1))
    except CutShort as error:
        raise Problem(400, f"{error}; nothing of it was stored") from error


def parse(body: bytes, *, most_bytes: int = MOST_BYTES) -> Any:
    """Raises a Problem: 413, or 400, with a `line` if the JSON is broken."""
    if len(body) > most_bytes:
        raise _too_large(most_bytes)
    if _depth(body) > DEEPEST:
        raise Problem(400, f"the JSON is nested over {DEEPEST} deep")
    try:
        return json.loads(body.removeprefix(codecs.BOM_UTF8).decode(), parse_int=_integer, parse_constant=_refuse)
    except UnicodeDecodeError as error:
        line = body.count(b"\n", 0, error.start) + 1
        raise Problem(400, f"line {line}: JSON must be in UTF-8", line=line) from error
    except json.JSONDecodeError as error:
        detail = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        raise Problem(400, detail, line=error.lineno) from error


def _too_large(most_bytes: int) -> Problem:
    return Problem(413, f"the JSON is over {most_bytes >> 20} MB")


def _depth(body: bytes) -> int:
    """Found before parsing, since the parser recurses."""
    outside_strings = b"".join(_ESCAPE.sub(b"", body).split(b'"')[::2])
    brackets = outside_strings.translate(None, _NOT_BRACKETS)
    return max(itertools.accumulate(map(_STEPS.__getitem__, brackets)), default=0)


def _integer(digits: str) -> int | float:
    # Reading a long integer takes quadratic time. As a float it is infinite, which validation refuses by its path.
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


def _refuse(constant: str) -> None:
    raise Problem(400, f"not valid JSON: {constant} is not a number that JSON has")

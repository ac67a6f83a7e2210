"""Request bodies of a bounded size, and JSON of a bounded depth.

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

_LONGEST_INTEGER = 400
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEPS = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def media_type(request: Any) -> str:
    return request.META.get("CONTENT_TYPE", "").partition(";")[0].strip().lower()


def read(request: Any, *, most_bytes: int, too_large: Problem) -> bytes:
    """Raises a Problem: 415, 400, or the one given."""
    if request.META.get("HTTP_CONTENT_ENCODING", "").lower() not in ("", "identity"):
        raise Problem(415, "the body must not be compressed", headers={"Accept-Encoding": "identity"})
    stream = WholeBody(request.META)
    if stream.left > most_bytes:
        raise too_large
    try:
        body = stream.read(most_bytes + 1)
    except CutShort as error:
        raise Problem(400, f"{error}; nothing of it was stored") from error
    if len(body) > most_bytes:
        raise too_large
    return body


def parse_json(body: bytes, *, deepest: int) -> Any:
    """Raises a Problem: 400, with a `line` if the JSON is broken."""
    if _depth(body) > deepest:
        raise Problem(400, f"the JSON is nested over {deepest} deep")
    try:
        return json.loads(body.removeprefix(codecs.BOM_UTF8).decode(), parse_int=_integer, parse_constant=_refuse)
    except UnicodeDecodeError as error:
        line = body.count(b"\n", 0, error.start) + 1
        raise Problem(400, f"line {line}: JSON must be in UTF-8", line=line) from error
    except json.JSONDecodeError as error:
        detail = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        raise Problem(400, detail, line=error.lineno) from error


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

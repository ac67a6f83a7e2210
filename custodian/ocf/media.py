"""The two media types of clause 5.3: choosing one, and reading and writing it."""

import io
import json
from collections import defaultdict
from typing import Any

import cbor2

from custodian.web import bodies
from custodian.web.problems import Problem

JSON = "application/json"
CBOR = "application/vnd.ocf+cbor"
MOST_BYTES = 64 * 1024
DEEPEST = 16
_FOR_RANGE = {JSON: JSON, CBOR: CBOR, "application/*": JSON, "*/*": JSON}


def accepted(request: Any) -> str:
    """The type that the caller likes best. JSON if it names none."""
    if not request.headers.get("Accept"):
        return JSON
    for each in request.accepted_types:
        if found := _FOR_RANGE.get(f"{each.main_type}/{each.sub_type}"):
            return found
    raise Problem(406, f"Accept must allow {JSON} or {CBOR}")


def encode(value: Any, media_type: str) -> bytes:
    if media_type == CBOR:
        return cbor2.dumps(value)
    return json.dumps(value, separators=(",", ":")).encode()


def decode(body: bytes, media_type: str) -> Any:
    if media_type == JSON:
        return bodies.parse_json(body, deepest=DEEPEST)
    stream = io.BytesIO(body)
    # No payload here has a tag, and some tags are slow to decode or make cycles.
    for_every_tag: Any = defaultdict(lambda: _refuse_tag)
    try:
        value = cbor2.load(stream, max_depth=DEEPEST, semantic_decoders=for_every_tag, strict_hashable_types=True)
    except cbor2.CBORDecodeError as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        raise Problem(400, f"the CBOR cannot be read: {error}{cause}") from error
    if stream.read(1):
        raise Problem(400, "the CBOR cannot be read: more follows its first item")
    return value


def _refuse_tag(*arguments: Any) -> None:
    raise ValueError("send plain values, without tags")


def read(request: Any) -> Any:
    """Raises a Problem: 415, 413 or 400."""
    media_type = bodies.media_type(request)
    if media_type not in (JSON, CBOR):
        raise Problem(415, f"Content-Type must be {JSON} or {CBOR}")
    too_large = Problem(413, f"the body is over {MOST_BYTES // 1024} kB")
    return decode(bodies.read(request, most_bytes=MOST_BYTES, too_large=too_large), media_type)

"""Objects as JSON text, and back."""

import json
from datetime import UTC, datetime
from typing import Any


def dumps(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def loads(text: str) -> Any:
    return json.loads(text)


def timestamp(at: datetime) -> str:
    return at.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def is_switched_on(document: dict[str, Any], attribute: str) -> bool:
    """Whether it has that attribute, with the one value true wherever it is given."""
    given = [each["values"] for each in document.get("attributes", ()) if each["type"] == attribute]
    return bool(given) and all(len(values) == 1 and values[0] is True for values in given)

"""A target of 3.0.1 has a type and values. One of 3.1.0 is a string. Each value is one string, and no two share one.

| 3.0.1 | 3.1.0 |
|---|---|
| `GROUP`, `"north"` | `north` |
| `VEN_NAME`, `"heater"` | `VEN_NAME:heater` |
| `GROUP`, `7` | `GROUP=7` |
| `feeder`, `"A"` | `"feeder":A` |
| `GROUP`, no values | `GROUP=` |

Targets grant access, so a group called `1` must not open what is meant for a service area called `1`.
"""

import itertools
import json
import re
from collections.abc import Iterable
from typing import Any

from custodian.openadr import validation
from custodian.openadr.validation import Invalid, Steps

GROUP = "GROUP"
_LONGEST = 128
_PLAIN_TYPE = re.compile(r"[A-Z][A-Z0-9_]*")
_TYPED = re.compile(r'(?P<type>[A-Z][A-Z0-9_]*|"(?:[^"\\]|\\.)+")(?P<sign>[:=])(?P<value>.*)', re.DOTALL)


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _prefix(target_type: str) -> str:
    return target_type if _PLAIN_TYPE.fullmatch(target_type) else _compact(target_type)


def _strings(target_type: str, values: list[Any]) -> list[str]:
    # A target that names nobody must not become no target, which would be for everybody.
    return [_string(target_type, value) for value in values] or [f"{_prefix(target_type)}="]


def _string(target_type: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"{_prefix(target_type)}={_compact(value)}"
    if target_type == GROUP and value and _read(value) == (GROUP, [value]):
        return value
    return f"{_prefix(target_type)}:{value}"


def _read(target: str) -> tuple[str, list[Any]]:
    """Its type, and its one value or none. A string that no typed target would be written as names a group."""
    if found := _TYPED.fullmatch(target):
        try:
            target_type = json.loads(found["type"]) if found["type"].startswith('"') else found["type"]
            values = [found["value"]] if found["sign"] == ":" else json.loads(f"[{found['value']}]")
        except ValueError:
            return GROUP, [target]
        typed = {"type": target_type, "values": values}
        is_valid = not any(validation.breaches("typedValues", typed, version=validation.EARLIER))
        if is_valid and _strings(target_type, values) == [target]:
            return target_type, values
    return GROUP, [target]


def as_strings(targets: list[dict[str, Any]], at: Steps = ("targets",)) -> list[str]:
    strings = []
    for index, target in enumerate(targets):
        too_long = any(len(value) > _LONGEST for value in target["values"] if isinstance(value, str))
        own = [] if too_long else _strings(target["type"], target["values"])
        if too_long or any(len(string) > _LONGEST for string in own):
            rule = f"must fit {_LONGEST} characters when its type and a value are joined"
            raise Invalid(validation.path_of((*at, index)), rule)
        strings += own
    return strings


def as_typed(strings: Iterable[str]) -> list[dict[str, Any]]:
    """Neighbours of one type share an entry."""
    runs = itertools.groupby(map(_read, strings), key=lambda read: (read[0], bool(read[1])))
    return [{"type": kind, "values": [value for _, values in run for value in values]} for (kind, _), run in runs]


def named_by(target_type: str, texts: Iterable[str]) -> tuple[str, ...]:
    """What a query may mean: it cannot tell the number 7 from the string."""
    prefix = _prefix(target_type)
    # One that is too long matches nothing, but is still a filter.
    shortened = (text[: _LONGEST + 1] for text in texts)
    return tuple(string for text in shortened for string in (_string(target_type, text), f"{prefix}={text}"))

"""A list's query string. A parameter that is not known here is passed over, since real clients send several."""

import re

from django.http import QueryDict

from custodian.openadr.kinds import Kind, ObjectType
from custodian.openadr.queries import LONGEST_PAGE, Query
from custodian.web.problems import Problem

_LARGEST_SKIP = 2**31 - 1
_WHOLE = re.compile(r"[0-9]{1,10}")


def _bad(name: str, rule: str) -> Problem:
    return Problem(400, f"{name} {rule}", parameter=name)


def _whole(given: QueryDict, name: str, default: int, most: int) -> int:
    text = given.get(name)
    if text is None:
        return default
    if not _WHOLE.fullmatch(text) or int(text) > most:
        raise _bad(name, f"must be a whole number from 0 to {most}")
    return int(text)


def _switch(given: QueryDict, name: str) -> bool:
    text = given.get(name, "false").lower()
    if text not in ("true", "false", "1", "0"):
        raise _bad(name, "must be true or false")
    return text in ("true", "1")


def listed(given: QueryDict, name: str) -> tuple[str, ...]:
    """A parameter may be repeated, or list its values with commas. A value may hold a comma too, so it counts whole."""
    values = [part for value in given.getlist(name) for part in (value, *value.split(","))]
    return tuple(dict.fromkeys(filter(None, values)))


def _object_types(given: QueryDict) -> tuple[str, ...]:
    names = tuple(name for name in listed(given, "objects") if "," not in name)
    if not set(names) <= set(ObjectType):
        raise _bad("objects", f"must be among {', '.join(ObjectType)}")
    return names


def read(kind: Kind, given: QueryDict) -> Query:
    equal = {name: given.getlist(name)[-1] for name in kind.filters if given.get(name)}
    names: tuple[str, ...] = ()
    # 3.0's way to find an object by its name, which clients of 3.1 still use.
    if given.get("targetType") == f"{kind.object_type}_NAME":
        names = listed(given, "targetValues")
    return Query(
        equal=equal,
        names=names,
        targets=() if kind.object_type == ObjectType.REPORT else listed(given, "targets"),
        object_types=_object_types(given) if kind.object_type == ObjectType.SUBSCRIPTION else (),
        active=kind.object_type == ObjectType.EVENT and _switch(given, "active"),
        skip=_whole(given, "skip", 0, _LARGEST_SKIP),
        limit=_whole(given, "limit", LONGEST_PAGE, LONGEST_PAGE),
    )

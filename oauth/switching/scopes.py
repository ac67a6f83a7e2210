"""What another system's scope comes to here. Where it could be read two ways, the narrower holds."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from oauth import consent, scope
from oauth.models import Application
from oauth.scope import BadScope, Block, Scope

_DATA = scope.USAGE | scope.PERSONAL
# Blocks that stand for personal details in general, from which a new request gets the name.
_NAMING_NO_DETAIL = frozenset({50, Block.CUSTOMER, 52, Block.CUSTOMER_API})
_NAMING_DETAILS = scope.PERSONAL | {46, 47}


class Carried(NamedTuple):
    given: Scope
    served: Scope
    # As it is stored.
    text: str
    # The end that the scope itself names.
    ends: int | None
    warnings: list[str]


def carried(text: str, application: Application) -> Carried:
    """Raises BadScope."""
    given = scope.parse(text).in_seconds()
    if not given.blocks:
        raise BadScope("it names no function block, so what was agreed to is not known")
    warnings = []
    asked = given.by_named_details()
    if given.blocks & _NAMING_NO_DETAIL and not given.blocks & _NAMING_DETAILS:
        warnings.append("the scope names no personal detail that is served (FB 54 to 60), so none is shared")
        asked = replace(given, blocks=given.blocks - _NAMING_NO_DETAIL | {Block.COMMON})
    if unserved := given.blocks - scope.SUPPORTED:
        warnings.append(f"FB {'_'.join(map(str, sorted(unserved)))} is not served here, and was left out of the scope")
    if given.term(scope.PROGRAM):
        warnings.append("the scope names a program, and enrolments are not carried over")
    offered = consent.offer(application, asked.without_term(scope.PROGRAM))
    assert isinstance(offered, Scope)
    if Block.EXPORT in given.blocks and Block.ELECTRICITY not in given.blocks:
        warnings.append("the scope has FB 8 without FB 5, so electricity sent to the grid is shared, but not that used")
        offered = offered.without([Block.ELECTRICITY])
    if not offered.blocks & _DATA:
        raise BadScope("it opens no data that is served here")
    served = offered.stating({})
    return Carried(given, served, str(served), int(given.term("PreferredAuthEndDate") or 0) or None, warnings)


@lru_cache(maxsize=1024)
def normal(text: str) -> str:
    """As we would spell it; empty if it is no scope."""
    try:
        return str(scope.parse(text).in_seconds())
    except BadScope:
        return ""

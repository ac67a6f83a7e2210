"""What another system's scope comes to here. Where it could be read two ways, the narrower holds."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from oauth import consent, scope
from oauth.models import Application
from oauth.scope import BadScope, Block, Scope

_DATA = scope.USAGE | scope.PERSONAL
_FOR_ALL_DETAILS = frozenset({46, 47})
# Blocks that stand for personal details in general, and name none.
_FOR_DETAILS = _FOR_ALL_DETAILS | {50, Block.CUSTOMER, 52, Block.CUSTOMER_API}
# Each vendor has its own words for this term, and some of them narrow a consent.
_VENDORS_OWN = "AdditionalScope"


class Carried(NamedTuple):
    given: Scope
    served: Scope
    # As it is stored.
    text: str
    # The end that the scope itself names.
    ends: int | None
    warnings: list[str]

    def vendor_says(self, word: str) -> bool:
        """As `historical` is said in `historical-2y_ongoing-1y`."""
        return any(each.startswith(f"{word}-") for each in self.given.term(_VENDORS_OWN).lower().split("_"))


def _why_no_details(given: Scope) -> str:
    """Empty unless it has a block for personal details, and which were agreed to is not known."""
    if not given.blocks & _FOR_DETAILS or given.blocks & scope.PERSONAL:
        return ""
    if not given.blocks & _FOR_ALL_DETAILS:
        return "the scope names no personal detail that is served (FB 54 to 60), so none is shared"
    if given.term(_VENDORS_OWN):
        cause = f"{_VENDORS_OWN} may limit the personal details and is not read, so none is shared"
        return f"{cause}; add those that were agreed to as FB 54 to 60"
    return ""


def carried(text: str, application: Application) -> Carried:
    """Raises BadScope."""
    given = scope.parse(text).in_seconds()
    if not given.blocks:
        raise BadScope("it names no function block, so what was agreed to is not known")
    warnings = []
    asked = given.by_named_details()
    if why := _why_no_details(given):
        warnings.append(why)
        asked = replace(given, blocks=given.blocks - _FOR_DETAILS | {Block.COMMON})
    if unserved := given.blocks - scope.SUPPORTED:
        warnings.append(f"FB {'_'.join(map(str, sorted(unserved)))} is not served here, and was left out of the scope")
    if given.term(scope.PROGRAM):
        warnings.append("the scope names a program, and enrolments are not carried over")
    offered = consent.offer(application, asked.without_term(scope.PROGRAM))
    assert isinstance(offered, Scope)
    if Block.EXPORT in given.blocks and Block.ELECTRICITY not in given.blocks:
        warnings.append("the scope has FB 8 without FB 5, so electricity sent to the grid is shared, but not that used")
        offered = offered.without([Block.ELECTRICITY])
    if Block.INTERVALS in offered.blocks and not given.blocks & {Block.INTERVALS, Block.INTERVAL_COST}:
        warnings.append("the scope names a service without FB 4, so no readings are shared")
        offered = offered.without([Block.INTERVALS])
    if not offered.blocks & _DATA:
        raise BadScope("; ".join(["it opens no data that is served here", *warnings]))
    served = offered.stating({})
    return Carried(given, served, str(served), int(given.term("PreferredAuthEndDate") or 0) or None, warnings)


def portable(granted: Scope) -> Scope:
    """Without what another reader could take to mean more or less than is served here."""
    return granted.by_named_details().without_term(_VENDORS_OWN)


@lru_cache(maxsize=1024)
def normal(text: str) -> str:
    """As we would spell it; empty if it is no scope."""
    try:
        return str(scope.parse(text).in_seconds())
    except BadScope:
        return ""


@lru_cache(maxsize=1024)
def are_alike(text: str, stored: str) -> bool:
    return bool(normal(text)) and portable(scope.parse(normal(text))) == portable(scope.parse(stored))

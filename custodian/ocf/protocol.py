"""OCF as one of the doors: its scopes and words for `oauth`, its paths and errors for `custodian.web`."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from custodian.ocf.models import DOOR
from custodian.web import doors
from custodian.web.problems import Problem
from espi.kinds import Kind
from oauth.doors import BadScope, Choice
from oauth.models import Disclosure
from oauth.scope import LONGEST

ROOT = "api/v1/devices"
_OFFLINE_ACCESS = "offline_access"
# Clause 7.2: a vendor may put words of its own before the star.
_RIGHT = re.compile(r"[rw]:([\w.-]+:)*\*", re.A)
_USE = frozenset({Kind.ELECTRICITY, Kind.GAS, Kind.WATER, Kind.INTERVALS, Kind.ELECTRIC_USE})
# Export is not among the choice's kinds, or the page would withhold it from a customer who has only gas.
_READ = Choice("readings", _("Meter readings, as totals: how much you use or send to the grid, and when"), _USE)
_WRITE = Choice("period", _("Choosing the period to total. This changes nothing on your meter or your account"))


@dataclass(frozen=True)
class Scopes:
    """The words stay as they were asked for, since some clients fail on a token of another scope."""

    words: frozenset[str]
    door = DOOR

    def __str__(self) -> str:
        return " ".join(sorted(self.words, key=lambda word: (word == _OFFLINE_ACCESS, word)))

    @property
    def may_read(self) -> bool:
        return any(word.startswith("r:") for word in self.words)

    @property
    def may_write(self) -> bool:
        return any(word.startswith("w:") for word in self.words)

    @property
    def kinds(self) -> frozenset[Kind]:
        return _USE | {Kind.EXPORT} if self.may_read else frozenset()


class Ocf(doors.Door[Scopes]):
    name = DOOR
    scopes_supported = ("r:*", "w:*", _OFFLINE_ACCESS)
    paths = re.compile(rf"(/{ROOT}(?:/.+?)??)/?", re.S)

    def refusal(self, request: Any, problem: Problem) -> HttpResponse:
        return HttpResponse(problem.detail, "text/plain; charset=utf-8", problem.status, headers=problem.headers)

    def recognises(self, text: str) -> bool:
        return any(word.startswith(("r:", "w:")) for word in text.split())

    def parse(self, text: str) -> Scopes:
        scope = Scopes(frozenset(text.split()))
        if not all(word == _OFFLINE_ACCESS or _RIGHT.fullmatch(word) for word in scope.words):
            raise BadScope("the scopes of OCF are r:*, w:*, forms such as r:xyz:*, and offline_access, with no others")
        if len(str(scope)) > LONGEST:
            raise BadScope(f"the scope is over {LONGEST} characters")
        return scope

    def parse_request(self, text: str) -> Scopes:
        scope = self.parse(text)
        if not scope.may_read:
            raise BadScope("w:* opens nothing alone; ask for r:* too")
        return scope

    def is_within(self, scope: Scopes, other: Scopes) -> bool:
        return scope.may_read <= other.may_read and scope.may_write <= other.may_write

    def choices(self, scope: Scopes) -> list[Choice]:
        if not scope.may_read:
            return []
        return [_READ, _WRITE] if scope.may_write else [_READ]

    def without(self, scope: Scopes, withheld: Collection[str]) -> Scopes:
        if _READ.name in withheld:
            return Scopes(frozenset())
        if _WRITE.name in withheld:
            return Scopes(frozenset(word for word in scope.words if not word.startswith("w:")))
        return scope

    def disclosed(self, disclosure: Disclosure) -> list[str]:
        return [str(_("totals of readings"))] if disclosure.parts else []

    def advice_on_series(self, scope: Scopes) -> str:
        return "This door totals use and export. For net use, demand or registers, ask for a scope of ESPI's."

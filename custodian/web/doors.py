"""What a door brings to the web: its paths, and the form of its errors."""

import re
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from django.http import HttpResponse

from oauth import doors

if TYPE_CHECKING:
    from custodian.web.problems import Problem


class Door(doors.Door[doors.ScopeT]):
    # Matches the whole of each path that is this door's. Its first group is the path that is routed, so a door can
    # forgive what its clients add.
    paths: re.Pattern[str]

    @property
    def traffic_label(self) -> str:
        """What the metrics call it."""
        return self.name

    @abstractmethod
    def refusal(self, request: Any, problem: "Problem") -> HttpResponse:
        """An error in the form that this door's clients read, with the problem's status and headers."""


def at(path: str) -> tuple[Door[Any] | None, str]:
    """The door that a path belongs to, if any, and the path to route."""
    for door in doors.installed().values():
        if isinstance(door, Door) and (found := door.paths.fullmatch(path)):
            return door, found[1]
    return None, path

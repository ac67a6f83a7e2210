"""What an import of consents did, and all that stands in its way."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from espi.ingest.report import Report as Warnings
from oauth import secrets

_LONGEST_SHOWN = 300
_HIDDEN = "(hidden: it is also a secret or a token)"


class Lacking(Enum):
    """The lists in the report."""

    ACCOUNT = "unknown_accounts"
    METER = "unknown_meters"
    SCOPE = "unservable_scopes"


class Problem(NamedTuple):
    line: int
    message: str


@dataclass
class Report:
    applications: Counter[str] = field(default_factory=lambda: Counter(added=0, unchanged=0))
    consents: Counter[str] = field(default_factory=lambda: Counter(added=0, unchanged=0, ended=0))
    without_token: int = 0
    customers_told: int = 0
    problems: list[Problem] = field(default_factory=list)
    lacking: dict[Lacking, set[str]] = field(default_factory=lambda: {each: set() for each in Lacking})
    # Of every secret and token in the file.
    checksums: set[str] = field(default_factory=set)
    _warnings: Warnings = field(default_factory=Warnings)

    def shown(self, cell: str) -> str:
        """For any cell that a message repeats, since a secret may have strayed into another column."""
        is_secret = secrets.checksum(cell) in self.checksums or cell.lower() in self.checksums
        return _HIDDEN if is_secret else cell[:_LONGEST_SHOWN]

    def warn(self, message: str, line: int) -> None:
        self._warnings.warn(message, line)

    def refuse(self, message: str, line: int) -> None:
        self.problems.append(Problem(line, message))

    def lacks(self, what: Lacking, cell: str, message: str, line: int) -> None:
        self.lacking[what].add(self.shown(cell))
        self.refuse(message, line)

    def as_data(self) -> dict[str, Any]:
        warnings = self._warnings.warnings.values()
        return {
            "applications": dict(self.applications),
            "consents": dict(self.consents),
            "without_token": self.without_token,
            "customers_told": self.customers_told,
            **{what.value: sorted(cells) for what, cells in self.lacking.items()},
            "problems": [each._asdict() for each in sorted(set(self.problems))],
            "warnings": [{name: each[name] for name in ("line", "count", "message")} for each in warnings],
        }

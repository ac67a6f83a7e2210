"""What an import did, or why it did nothing."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from espi import localtime
from espi.atom.content import plain
from espi.ingest.tally import Tally

# A nightly load may have a million gaps. All are counted, and the first are listed.
LISTED = 100
COUNTS = ("added", "unchanged", "corrected")


class Refused(Exception):
    """The file cannot be read truthfully."""

    is_conflict = False

    def __init__(self, cause: str, *, line: int | None = None, option: str | None = None, file: str = "") -> None:
        super().__init__(cause)
        self.cause = " ".join(plain(cause).split())
        self.line = line
        self.option = option
        self.file = file

    def __str__(self) -> str:
        where = ", ".join(filter(None, (self.file, f"line {self.line}" if self.line else "")))
        said = f"{where}: {self.cause}" if where else self.cause
        return f"{said}; use {self.option}" if self.option else said


class Conflict(Refused):
    """What was sent is sound in itself, and clashes with what is stored."""

    is_conflict = True


class StartAgain(Exception):
    """The work has changed its mind about what to store."""


@dataclass
class Report:
    counts: dict[str, Counter[str]] = field(default_factory=dict)
    warnings: dict[str, dict[str, Any]] = field(default_factory=dict)
    gaps: list[dict[str, str]] = field(default_factory=list)
    gap_count: int = 0
    unknown_meters: list[str] = field(default_factory=list)
    # The member of an archive that is being read.
    member: str = ""
    read: Tally = field(default_factory=Tally)

    def count(self, what: str, outcome: str, number: int = 1) -> None:
        if what not in self.counts:
            self.counts[what] = Counter()
        self.counts[what][outcome] += number

    def warn(self, message: str, line: int | None = None, times: int = 1) -> None:
        if message not in self.warnings and len(self.warnings) >= LISTED:
            message = "there are further warnings"
            line = None
        first = {"message": plain(message), "member": self.member or None, "line": line, "count": 0}
        self.warnings.setdefault(message, first)["count"] += times

    def gap(self, meter: str, start: int, end: int) -> None:
        self.gap_count += 1
        if len(self.gaps) < LISTED:
            self.gaps.append({"meter": meter, "start": localtime.rfc3339(start), "end": localtime.rfc3339(end)})

    def as_data(self) -> dict[str, Any]:
        zeros = dict.fromkeys(COUNTS, 0)
        return {
            **zeros,
            "withdrawn": 0,
            **self.counts.get("readings", {}),
            **{what: zeros | counts for what, counts in self.counts.items() if what != "readings"},
            "read": self.read.as_data(),
            "warnings": list(self.warnings.values()),
            "gap_count": self.gap_count,
            "gaps": self.gaps,
            "unknown_meters": self.unknown_meters,
        }

"""One page of a feed that may change between requests."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from custodian.api.parameters import AS_OF, SEAM, Parameters
from custodian.web.problems import Problem
from espi.atom import writer
from espi.resources import Entry


def _mark(entry: Entry) -> str:
    return hashlib.sha256(entry.path.encode()).hexdigest()[:12]


def _moved() -> Problem:
    return Problem(409, "the entries at which this page began are gone; read the feed from its start", parameter=SEAM)


@dataclass
class Page:
    """A next link names the entries on both sides of its seam, so what comes or goes earlier moves nothing."""

    start: int
    size: int
    total: int = 0
    first: str = ""
    last: str = ""
    following: str = ""

    @classmethod
    def of(cls, entries: Iterable[Entry], asked: Parameters) -> "Page":
        index = asked.start_index or 1
        before, _, after = asked.seam.removeprefix(f"{index}.").partition(".")
        # A client that changed start-index in our link means that index.
        has_seam = asked.seam.startswith(f"{index}.")
        page, previous = cls(0 if has_seam else index, 2**62 if asked.max_results is None else asked.max_results), ""
        for page.total, mark in enumerate(map(_mark, entries), start=1):
            if not page.start and (previous == before or mark == after):
                page.start = page.total
            if page.start and page.start <= page.total < page.start + page.size:
                page.first, page.last = page.first or mark, mark
            elif page.last and not page.following:
                page.following = mark
            previous = mark
        if not page.start and previous != before:
            raise _moved()
        page.start = page.start or page.total + 1
        page.size = page.total if asked.max_results is None else page.size
        return page

    def cut(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The page's entries, from a second reading of the feed."""
        begun = False
        for entry in entries if self.first else ():
            if (mark := _mark(entry)) == self.following:
                break
            if begun := begun or mark == self.first:
                yield entry
            if mark == self.last:
                break
        if self.first and not begun:
            raise _moved()

    @property
    def totals(self) -> dict[str, int]:
        return {"totalResults": self.total, "startIndex": self.start, "itemsPerPage": self.size}

    def links(self, address: str, given: Any, as_of: datetime) -> dict[str, str]:
        def starting(index: int, *marks: str) -> str:
            query = given.copy()
            query["start-index"], query[AS_OF] = str(index), writer.timestamp(as_of)
            query.setlist(SEAM, [".".join((str(index), *marks))] if marks else [])
            return f"{address}?{query.urlencode(safe=':')}"

        found = {"first": starting(1)}
        if self.start > 1:
            found["previous"] = starting(max(self.start - self.size, 1))
        if self.following:
            found["next"] = starting(self.start + self.size, self.last, self.following)
        return found

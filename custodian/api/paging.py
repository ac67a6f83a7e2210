"""One page of a feed that may change between requests."""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from custodian.api.parameters import AS_OF, SEAM, Parameters, Seam
from custodian.web.problems import Problem
from espi import revisions
from espi.atom import writer
from espi.resources import BlockContent, Entry


def _mark(entry: Entry) -> str:
    # After a restore, a usage point comes twice: to be dropped, and anew.
    name = f"deleted {entry.path}" if entry.is_deleted else entry.path
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def _begin_again(cause: str) -> Problem:
    return Problem(409, f"{cause}; read the feed from its start", parameter=SEAM)


def _moved() -> Problem:
    return _begin_again("the entries at which this page began are gone")


def agreeing(entries: Iterable[Entry], asked: Parameters) -> Iterator[Entry]:
    """Refuses a block that an earlier page's ReadingType would misread, or that overlaps that page's days."""
    last_read_at = Seam.of(asked.seam).read_at or asked.as_of

    def is_newer(updated_at: datetime | None) -> bool:
        return bool(last_read_at and updated_at and updated_at >= last_read_at)

    if (asked.start_index or 1) > 1 and is_newer(revisions.last_restore()):
        raise _begin_again("the store was restored from a backup since the page before")
    continued_point_id = None
    described_here = set()
    for count, entry in enumerate(entries):
        place = entry.place
        block = entry.content
        if count == 0 and entry.resource != "UsagePoint":
            continued_point_id = place.usage_point_id
        if entry.resource == "ReadingType":
            described_here.add(place.group)
        if isinstance(block, BlockContent):
            if place.usage_point_id == continued_point_id and is_newer(block.point_updated_at):
                raise _begin_again("the meter's zone or service has changed since the page before")
            # In JSON and CSV each value stands alone.
            if asked.format == "atom" and place.group not in described_here and is_newer(block.type_updated_at):
                raise _begin_again("the series' ReadingType has changed since the page before")
        yield entry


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
        seam = Seam.of(asked.seam)
        # A client that changed start-index in our link means that index.
        has_seam = seam.start_index == index
        size = sys.maxsize if asked.max_results is None else asked.max_results
        page = cls(start=0 if has_seam else index, size=size)
        previous = ""
        for page.total, mark in enumerate(map(_mark, entries), start=1):
            if not page.start and (previous == seam.before or mark == seam.after):
                page.start = page.total
            if page.start and page.start <= page.total < page.start + page.size:
                page.first = page.first or mark
                page.last = mark
            elif page.last and not page.following:
                page.following = mark
            previous = mark
        if not page.start and previous != seam.before:
            raise _moved()
        page.start = page.start or page.total + 1
        if asked.max_results is None:
            page.size = page.total
        return page

    def cut(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The page's entries, from a second reading of the feed."""
        if not self.first:
            return
        begun = False
        for entry in entries:
            mark = _mark(entry)
            if mark == self.following:
                break
            begun = begun or mark == self.first
            if begun:
                yield entry
            if mark == self.last:
                break
        if not begun:
            raise _moved()

    @property
    def totals(self) -> dict[str, int]:
        return {"totalResults": self.total, "startIndex": self.start, "itemsPerPage": self.size}

    def links(self, address: str, given: Any, as_of: datetime, read_at: datetime | None = None) -> dict[str, str]:
        def starting(index: int, seam: Seam | None = None) -> str:
            query = given.copy()
            query["start-index"] = str(index)
            query[AS_OF] = writer.timestamp(as_of)
            query.setlist(SEAM, [str(seam)] if seam else [])
            return f"{address}?{query.urlencode(safe=':')}"

        found = {"first": starting(1)}
        if self.start > 1:
            found["previous"] = starting(max(self.start - self.size, 1))
        if self.following:
            index = self.start + self.size
            found["next"] = starting(index, Seam(index, self.last, self.following, read_at))
        return found

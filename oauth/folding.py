"""Storing disclosures, so that like ones of a day share a row.

Two are alike if the same parts of the same meters left for the same periods, in the same way, under one authorization.
A row thus says exactly what left each time. Of the times between its first and its last, it keeps only how many.
"""

import hashlib
import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from espi import prepared, sql
from oauth.models import Disclosure

# A long download is counted as it ends, which may be after one that began later.
_COUNT = """
    INSERT INTO oauth_disclosure AS d
        (day, at, pushed, personal, updated_min, authorization_id, usage_point_ids, start, "end", parts, exactly,
         resource, correlation_id, likeness)
    {}
    ON CONFLICT (day, authorization_id, likeness) WHERE likeness IS NOT NULL DO UPDATE SET
        count = d.count + 1,
        at = least(d.at, excluded.at),
        last_at = greatest(d.at, d.last_at, excluded.at),
        correlation_id = CASE WHEN excluded.at < d.at THEN excluded.correlation_id ELSE d.correlation_id END,
        last_correlation_id = CASE
            WHEN excluded.at >= coalesce(d.last_at, d.at) THEN excluded.correlation_id
            WHEN d.last_at IS NULL THEN d.correlation_id
            ELSE d.last_correlation_id END,
        updated_min = least(d.updated_min, excluded.updated_min)
    RETURNING id, likeness IS NULL"""
_COUNT_MANY = _COUNT.format("""
    SELECT %s, %s, %s, %s, %s, "authorization", points, start, "end", parts, exactly,
           resource, correlation_id, decode(likeness, 'hex')
    FROM json_to_recordset(%s::json) w(
        "authorization" bigint, points bigint[], start bigint, "end" bigint, parts int, exactly jsonb,
        resource text, correlation_id text, likeness text)""")
_COUNT_IN_PLACE_OF = f"WITH outgrown AS (DELETE FROM oauth_disclosure WHERE id = %s) {_COUNT_MANY}"
# For a poll, which is a row alone. Writing and reading it as JSON shows in the rate of polls.
_COUNT_ONE = _COUNT.format("VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, decode(%s, 'hex'))")
Row = dict[str, Any]


class Occasion(NamedTuple):
    """What the rows of one reply, or of one batch of messages, share."""

    at: datetime
    pushed: bool
    personal: bool = False
    updated_min: datetime | None = None


class Written(NamedTuple):
    whole_ids: list[int]
    growing_id: int


def _likeness(row: Row, way: tuple[bool, ...]) -> str:
    what = (way, row["resource"], row["points"], row["start"], row["end"], row["parts"], row.get("exactly"))
    return hashlib.blake2b(repr(what).encode(), digest_size=16).hexdigest()


def _rounds(rows: Iterable[Row], occasion: Occasion) -> list[list[Row]]:
    """A statement can count a row only once, so a repeat waits for the next.

    Rows are taken in one order, so that two replies that count the same ones cannot deadlock.
    """
    way = (occasion.pushed, occasion.personal, occasion.updated_min is None)
    rounds: list[dict[tuple[int, str], Row]] = [{}]
    for row in rows:
        row["likeness"] = _likeness(row, way)
        key = (row["authorization"], row["likeness"])
        if key in rounds[-1]:
            rounds.append({})
        next(each for each in rounds if key not in each)[key] = row
    return [[each[key] for key in sorted(each)] for each in rounds]


def _values(row: Row) -> tuple[Any, ...]:
    """In the order of the statement's columns."""
    exactly = row.get("exactly")
    return (
        row["authorization"],
        sql.integers(row["points"]),
        row["start"],
        row["end"],
        row["parts"],
        json.dumps(exactly) if exactly else None,
        row["resource"],
        row["correlation_id"],
        row["likeness"],
    )


def count(rows: Iterable[Row], occasion: Occasion, *, growing: Row | None = None, outgrown_id: int = 0) -> Written:
    """Counts each row with its like, in place of the outgrown one. The one that is still `growing` stays apart."""
    day = occasion.at.astimezone(timezone.get_default_timezone()).date()
    first, *repeats = _rounds(rows, occasion)
    if growing:
        first.append(growing)
    if outgrown_id:
        stored = prepared.rows(_COUNT_IN_PLACE_OF, outgrown_id, day, *occasion, json.dumps(first))
    elif len(first) == 1 and not growing:
        stored = prepared.rows(_COUNT_ONE, day, *occasion, *_values(first[0]))
    else:
        stored = prepared.rows(_COUNT_MANY, day, *occasion, json.dumps(first))
    for again in repeats:
        stored += prepared.rows(_COUNT_MANY, day, *occasion, json.dumps(again))
    return Written(
        whole_ids=[pk for pk, is_growing in stored if not is_growing],
        growing_id=next((pk for pk, is_growing in stored if is_growing), 0),
    )


@transaction.atomic
def uncount(ids: list[int]) -> None:
    found = Disclosure.objects.filter(pk__in=ids)
    found.update(count=F("count") - 1)
    found.filter(count=0).delete()

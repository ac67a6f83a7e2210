"""Storing disclosures, so that like ones of a day share a row.

Two are alike if the same parts of the same meters left for the same periods, in the same way, under one authorization.
A row thus says exactly what left each time. Of the times between its first and its last, it keeps only how many.
"""

import json
from datetime import datetime
from typing import Any, NamedTuple

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from espi import sql
from oauth.models import Disclosure

# Rows are taken in one order, so that two replies that count the same ones cannot deadlock.
_COUNT = """
    WITH outgrown AS (DELETE FROM oauth_disclosure WHERE id = %s),
    occasion (day, at, pushed, personal, updated_min, resource, correlation_id) AS (
        VALUES (%s::date, %s::timestamptz, %s::boolean, %s::boolean, %s::timestamptz, %s::text, %s::text)),
    sent AS (
        SELECT w."authorization", w.points, w.start, w."end", w.parts, w.exactly, w.growing,
               coalesce(w.resource, o.resource) AS resource,
               count(*) AS times,
               array_agg(coalesce(w.correlation_id, o.correlation_id)) AS correlation_ids
        FROM occasion o, json_to_recordset(%s::json) w(
            "authorization" bigint, points bigint[], start bigint, "end" bigint, parts int, exactly jsonb,
            growing boolean, resource text, correlation_id text)
        GROUP BY 1, 2, 3, 4, 5, 6, 7, 8)
    INSERT INTO oauth_disclosure AS d
        (day, at, pushed, personal, updated_min, authorization_id, usage_point_ids, start, "end", parts, exactly,
         resource, count, correlation_id, last_at, last_correlation_id, likeness)
    SELECT o.day, o.at, o.pushed, o.personal, o.updated_min, s."authorization", s.points, s.start, s."end", s.parts,
           s.exactly, s.resource, s.times, s.correlation_ids[1],
           CASE WHEN s.times > 1 THEN o.at END,
           CASE WHEN s.times > 1 THEN s.correlation_ids[s.times] ELSE '' END,
           CASE WHEN s.growing IS NULL THEN substring(sha256(convert_to(ROW(
               o.pushed, o.personal, o.updated_min IS NULL, s.resource, s.points, s.start, s."end", s.parts, s.exactly
           )::text, 'UTF8')) FOR 16) END AS likeness
    FROM occasion o, sent s
    ORDER BY s."authorization", likeness
    ON CONFLICT (day, authorization_id, likeness) WHERE likeness IS NOT NULL DO UPDATE SET
        count = d.count + excluded.count,
        at = least(d.at, excluded.at),
        correlation_id = CASE WHEN excluded.at < d.at THEN excluded.correlation_id ELSE d.correlation_id END,
        last_at = greatest(d.at, d.last_at, excluded.at),
        last_correlation_id = CASE WHEN excluded.at < coalesce(d.last_at, d.at)
            THEN coalesce(nullif(d.last_correlation_id, ''), d.correlation_id)
            ELSE coalesce(nullif(excluded.last_correlation_id, ''), excluded.correlation_id) END,
        updated_min = least(d.updated_min, excluded.updated_min)
    RETURNING id, likeness IS NULL"""


class Occasion(NamedTuple):
    """What the rows of one reply or message share. A row may have a `resource` and a `correlation_id` of its own."""

    at: datetime
    pushed: bool
    personal: bool = False
    updated_min: datetime | None = None
    resource: str = ""
    correlation_id: str = ""


class Written(NamedTuple):
    whole_ids: list[int]
    # 0 if no row was marked as `growing`.
    growing_id: int


def count(rows: list[dict[str, Any]], occasion: Occasion, *, outgrown_id: int = 0) -> Written:
    """Counts each row with its like, in place of the outgrown one. One that is marked `growing` stays apart."""
    day = occasion.at.astimezone(timezone.get_default_timezone()).date()
    stored = sql.rows(_COUNT, outgrown_id, day, *occasion, json.dumps(rows))
    return Written(
        whole_ids=[pk for pk, is_growing in stored if not is_growing],
        growing_id=next((pk for pk, is_growing in stored if is_growing), 0),
    )


@transaction.atomic
def uncount(ids: list[int]) -> None:
    found = Disclosure.objects.filter(pk__in=ids)
    found.update(count=F("count") - 1)
    found.filter(count=0).delete()

"""Deleting the readings and bills that are past the retention period."""

from django.db.models import QuerySet

from espi import localtime, revisions, sql
from espi.ingest import totals
from espi.ingest.store import points
from espi.models import Change, Deletion, SupersededReadings, UsagePoint
from espi.models.summaries import SUMMARIES

_POINTS_AT_ONCE = 1000
# The day is tested too, because the index has it.
_IS_OLD = """
    m.usage_point_id = ANY(%s::bigint[]) AND b.meter_reading_id = m.id AND b.day <= %s AND b."end" <= %s"""
_WITH_OLD_BLOCKS = f"SELECT DISTINCT m.usage_point_id FROM espi_meterreading m, espi_intervalblock b WHERE {_IS_OLD}"
_DELETE_OLD_BLOCKS = f"DELETE FROM espi_intervalblock b USING espi_meterreading m WHERE {_IS_OLD}"


def age_out(*, before: int) -> None:
    """Deletes the whole days and the bills that ended before that time. No one is notified."""
    all_ids = UsagePoint.objects.order_by("pk").values_list("pk", flat=True)
    Deletion.objects.filter(end__lte=before).delete()
    totals.age_out(before=before)
    last_id = 0
    while point_ids := list(all_ids.filter(pk__gt=last_id)[:_POINTS_AT_ONCE]):
        _age_out(point_ids, before)
        last_id = point_ids[-1]


def _age_out(point_ids: list[int], before: int) -> None:
    last_day = before // localtime.DAY + 1
    found = {point_id for (point_id,) in sql.rows(_WITH_OLD_BLOCKS, sql.integers(point_ids), last_day, before)}
    for records in _old_records(point_ids, before):
        found.update(records.values_list("usage_point", flat=True))
    if not found:
        return
    with revisions.writing() as write:
        points.lock(sorted(found))
        sql.rows(_DELETE_OLD_BLOCKS, sql.integers(found), last_day, before)
        for records in _old_records(sorted(found), before):
            records.delete()
        for point_id in found:
            write.changed(point_id, Change.RETENTION)


def _old_records(point_ids: list[int], before: int) -> list[QuerySet]:
    models = (*SUMMARIES.values(), SupersededReadings)
    return [model.objects.filter(usage_point__in=point_ids, end__lte=before) for model in models]

"""An import's report holds totals of its readings. They go when those readings are erased or aged out."""

from collections.abc import Callable
from datetime import datetime
from itertools import product
from typing import Any

from django.db import transaction
from django.db.models import Q, QuerySet

from espi import localtime, sql
from espi.models import Import
from espi.series import Span

_BY_METER = ("series", "bills")
_WITH_OLD_TOTALS = """
    SELECT id FROM espi_import WHERE jsonb_path_exists(
        report, '$.read.* ? (exists(@.meter) && @."end" <= $latest)', jsonb_build_object('latest', %s::text))"""


def _period_of(said: dict[str, Any]) -> Span:
    start, end = (int(datetime.fromisoformat(said[name]).timestamp()) for name in ("first", "end"))
    return start, max(end, start + 1)


def _strike(records: QuerySet[Import], goes: Callable[[dict[str, Any]], bool]) -> None:
    for record in records.select_for_update(no_key=True).order_by("pk").iterator():
        read = record.report["read"]
        kept = {name: [each for each in read[name] if not goes(each)] for name in _BY_METER}
        if any(kept[name] != read[name] for name in kept):
            # What is left out could be worked out from a sum.
            read |= kept | {"sums": [], "bill_sum": None}
            record.save(update_fields=["report"])


def erase(references: set[str], tenancy: Span) -> None:
    def is_theirs(said: dict[str, Any]) -> bool:
        start, end = _period_of(said)
        return said["meter"] in references and start < tenancy[1] and end > tenancy[0]

    mentions = Q(pk__in=[])
    for name, reference in product(_BY_METER, references):
        mentions |= Q(report__read__contains={name: [{"meter": reference}]})
    _strike(Import.objects.filter(mentions), is_theirs)


def age_out(*, before: int) -> None:
    # A local time's text may sort up to a day later than its instant.
    latest = localtime.rfc3339(before + localtime.DAY)
    old_ids = [pk for (pk,) in sql.rows(_WITH_OLD_TOTALS, latest)]
    with transaction.atomic():
        _strike(Import.objects.filter(pk__in=old_ids), lambda said: _period_of(said)[1] <= before)

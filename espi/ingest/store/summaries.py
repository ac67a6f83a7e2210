"""Storing bills and power quality summaries. A resend finds one by its period."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from espi import codes
from espi.ingest import spacing
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.store.points import Row
from espi.ingest.values import Point, Summary
from espi.localtime import DAY
from espi.models.summaries import SUMMARIES
from espi.revisions import Writing
from espi.series import Span

# With no period of its own, a summary may speak of the last bill and the one in progress.
_TWO_BILLS = 62 * DAY
_TIMES = (0, 2**38)


def settled(summary: Summary, report: Report) -> Span | None:
    """The period that a summary is about. Its content gains what the schema requires."""
    content = summary.content
    period = content.get("billingPeriod") or content.get("summaryInterval")
    if period:
        span = (period["start"], period["start"] + (spacing.whole(period["duration"]) or 1))
    elif "statusTimeStamp" in content:
        span = (content["statusTimeStamp"] - _TWO_BILLS, content["statusTimeStamp"])
    else:
        span = (-1, -1)
    if not _TIMES[0] <= span[0] < _TIMES[1]:
        report.warn(f"a {summary.resource} with no usable period was left out", summary.line)
        return None
    if summary.resource == "UsageSummary" and "statusTimeStamp" not in content:
        report.warn("the end of the billing period stands in for a missing statusTimeStamp", summary.line)
        content["statusTimeStamp"] = span[1]
    return span


def store(matched: Sequence[tuple[Point, Row]], options: Options, write: Writing, report: Report) -> None:
    for resource, model in SUMMARIES.items():
        sent: dict[tuple[int, int, int], list[dict[str, Any]]] = defaultdict(list)
        for point, row in matched:
            for summary in point.summaries:
                if summary.resource == resource and (span := settled(summary, report)):
                    if options.currency and resource == "UsageSummary":
                        summary.content.setdefault("currency", codes.CURRENCIES[options.currency.upper()])
                    if summary.content not in sent[row.id, *span]:
                        sent[row.id, *span].append(summary.content)
        if not sent:
            continue
        stored = defaultdict(list)
        near = model.objects.filter(usage_point__in={key[0] for key in sent}, start__in={key[1] for key in sent})
        for each in near.order_by("channel"):
            stored[each.usage_point_id, each.start, each.end].append(each)
        new = []
        for (point_id, start, end), contents in sent.items():
            rows = stored[point_id, start, end]
            stale = [each for each in rows if each.content not in contents]
            fresh = [content for content in contents if all(each.content != content for each in rows)]
            report.count("summaries", "unchanged", len(contents) - len(fresh))
            if len(contents) > 1:
                report.warn(f"several different {resource} entries have one period; all were kept")
            for channel, content in enumerate(fresh, start=rows[-1].channel + 1 if rows else 0):
                report.count("summaries", "corrected" if stale else "added")
                write.changed(point_id, resource, (start, end))
                if stale:
                    correct(stale.pop(0), content, write)
                else:
                    place = {"usage_point_id": point_id, "start": start, "end": end, "channel": channel}
                    new.append(model(content=content, **place, **write.new()))
        model.objects.bulk_create(new, batch_size=1000)  # type: ignore[arg-type]


def correct(row: Any, content: dict[str, Any], write: Writing) -> None:
    row.superseded.append({"until_revision": write.revision_id, "content": row.content})
    row.content, row.revision_id = content, write.revision_id
    row.save()

"""Storing bills and power quality summaries. A resend finds one by its period."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from espi import codes
from espi.ingest import commodities, spacing
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.store import currencies
from espi.ingest.store.ledger import Contents, Ledger, Period
from espi.ingest.store.points import Row
from espi.ingest.values import Point, Summary
from espi.localtime import DAY
from espi.models.summaries import SUMMARIES
from espi.revisions import Writing
from espi.series import Span

# With no period of its own, a summary may speak of the last bill and the one in progress.
_TWO_BILLS = 62 * DAY
_LATEST_START = 2**38
_AMOUNTS = frozenset({"billLastPeriod", "billToDate", "costAdditionalLastPeriod", "costAdditionalDetailLastPeriod"})


def settled(summary: Summary, report: Report) -> Span | None:
    """The period that a summary is about. Its content gains what the schema requires."""
    content = summary.content
    period = content.get("billingPeriod") or content.get("summaryInterval")
    span = None
    if period:
        span = (period["start"], period["start"] + (spacing.whole(period["duration"]) or 1))
    elif "statusTimeStamp" in content:
        span = (content["statusTimeStamp"] - _TWO_BILLS, content["statusTimeStamp"])
    if not span or not 0 <= span[0] < _LATEST_START:
        report.warn(f"a {summary.resource} with no usable period was left out", summary.line)
        return None
    if summary.resource == "UsageSummary" and "statusTimeStamp" not in content:
        report.warn("the end of the billing period stands in for a missing statusTimeStamp", summary.line)
        content["statusTimeStamp"] = span[1]
    return span


def store(
    matched: Sequence[tuple[Point, Row]],
    options: Options,
    write: Writing,
    report: Report,
    *,
    ledger: Ledger | None = None,
) -> None:
    for resource, model in SUMMARIES.items():
        sent = _by_period(resource, matched, options, report)
        if not sent:
            continue
        stored: dict[Period, list[Any]] = defaultdict(list)
        near = model.objects.filter(
            usage_point__in={period.point_id for period in sent}, start__in={period.start for period in sent}
        )
        for row in near.order_by("channel"):
            stored[Period(resource, row.usage_point_id, row.start, row.end)].append(row)
        new = []
        for period, summaries in sent.items():
            rows = stored[period]
            contents = _distinct_contents(summaries, rows, report)
            if len(contents) > 1:
                report.warn(f"several different {resource} entries have one period; all were kept")
            if ledger and period in ledger.left_alone.summaries:
                report.count("summaries", "unchanged", len(contents))
                continue
            before = [row.content for row in rows]
            added = _lay(period, contents, rows, write, report)
            after = [row.content for row in rows + added]
            if ledger and after != before:
                ledger.note_summaries(period, before, after)
            new += added
        model.objects.bulk_create(new, batch_size=1000)


def _by_period(
    resource: str, matched: Sequence[tuple[Point, Row]], options: Options, report: Report
) -> dict[Period, list[Summary]]:
    sent = defaultdict(list)
    currency = currencies.of_option(options) if resource == "UsageSummary" else None
    for point, row in matched:
        for as_read in point.summaries:
            if as_read.resource != resource:
                continue
            # A copy, since an import may be made again.
            summary = Summary(resource, dict(as_read.content), as_read.line)
            if currency and not summary.content.get("currency"):
                summary.content["currency"] = currency
            if span := settled(summary, report):
                sent[Period(resource, row.id, *span)].append(summary)
                if resource == "UsageSummary":
                    report.read.add_bill(row.reference, row.zone, summary.content, span)
                    if row.service not in codes.COMMODITIES:
                        commodities.warn_of_none("bills", row.service, summary.line, report)
    return sent


def _distinct_contents(summaries: list[Summary], rows: list[Any], report: Report) -> Contents:
    contents: Contents = []
    for summary in summaries:
        _agree_on_currency(summary.content, rows)
        if not summary.content.get("currency") and summary.content.keys() & _AMOUNTS:
            currencies.warn_of_none(report, summary.line)
        if summary.content not in contents:
            contents.append(summary.content)
    return contents


def _agree_on_currency(content: dict[str, Any], rows: list[Any]) -> None:
    """A bill sent again without its currency keeps it. One sent again with the utility's own is no correction."""
    sent = content.get("currency")
    if not sent:
        known = {row.content.get("currency") for row in rows}
        if len(known) == 1 and (currency := known.pop()):
            content["currency"] = currency
    elif currencies.is_served_already(sent):
        for row in rows:
            if not row.content.get("currency") and row.content | {"currency": sent} == content:
                row.content = content
                row.save(update_fields=["content"])


def _lay(period: Period, contents: Contents, rows: list[Any], write: Writing, report: Report) -> list[Any]:
    """Corrects the stored rows, and gives the rows that are yet to be added."""
    stale = [row for row in rows if row.content not in contents]
    fresh = [content for content in contents if all(row.content != content for row in rows)]
    report.count("summaries", "unchanged", len(contents) - len(fresh))
    added = []
    for channel, content in enumerate(fresh, start=rows[-1].channel + 1 if rows else 0):
        report.count("summaries", "corrected" if stale else "added")
        write.changed(period.point_id, period.resource, (period.start, period.end))
        if stale:
            correct(stale.pop(0), content, write)
        else:
            place = {"usage_point_id": period.point_id, "start": period.start, "end": period.end, "channel": channel}
            added.append(SUMMARIES[period.resource](content=content, **place, **write.new()))
    return added


def correct(row: Any, content: dict[str, Any], write: Writing) -> None:
    row.superseded.append({"until_revision": write.revision_id, "content": row.content})
    row.content = content
    row.revision_id = write.revision_id
    row.save()

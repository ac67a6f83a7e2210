"""What a table of bills needs before its summaries are stored: the right tenant, and room for a rebill's period."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from espi import codes, localtime, selection
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store.points import Row
from espi.ingest.values import Point
from espi.localtime import DAY, HOUR
from espi.models import CustomerAgreement, UsageSummary
from espi.revisions import Writing
from espi.series import Span, overlap, union

_RESOURCE = "UsageSummary"


class _Sent(NamedTuple):
    span: Span
    line: int | None
    payer_id: int | None


def prepare(matched: Sequence[tuple[Point, Row]], options: Options, write: Writing, report: Report) -> None:
    rows = {row.id: row for _, row in matched}
    sent: dict[int, list[_Sent]] = defaultdict(list)
    for point, row in matched:
        for summary in point.summaries:
            period = summary.content["billingPeriod"]
            span = (period["start"], period["start"] + period["duration"])
            sent[row.id].append(_Sent(span, summary.line, summary.payer_id))
            _check_unit(summary.content.get("overallConsumptionLastPeriod", {}), row, summary.line, report)
    if not sent:
        return
    tenancies: dict[int, dict[Span, int]] = defaultdict(dict)
    agreements = CustomerAgreement.objects.filter(usage_point__in=list(sent))
    for point_id, start, end, customer_id in agreements.values_list("usage_point", "start", "end", "customer"):
        tenancies[point_id][selection.period(start, end)] = customer_id
    earliest = min(bill.span[0] for bills in sent.values() for bill in bills)
    stored: dict[int, list[UsageSummary]] = defaultdict(list)
    for old in UsageSummary.objects.filter(usage_point__in=list(sent), end__gt=earliest).order_by("start", "channel"):
        stored[old.usage_point_id].append(old)
    for point_id, bills in sent.items():
        _check_apart(bills)
        for bill in bills:
            _check_tenant(bill, tenancies[point_id], rows[point_id], report)
        _Rebilling(bills, options, write, report).make_room(stored[point_id], rows[point_id])


def _check_unit(used: dict[str, int], row: Row, line: int | None, report: Report) -> None:
    # Gas is billed in kWh in some countries, so this is no cause to refuse.
    if used and row.service is not None and codes.service_of(used) not in (None, row.service):
        service = codes.service_name(row.service).lower()
        report.warn(f"a bill in {codes.symbol(used['uom'])} is for a meter of {service}", line)


def _check_apart(bills: list[_Sent]) -> None:
    """Two bills for one time would count it twice, even if they name the usage point by different numbers."""
    bills.sort(key=lambda bill: bill.span)
    for earlier, later in pairwise(bills):
        if later.span[0] < earlier.span[1]:
            cause = f"the bills of line {earlier.line} and line {later.line} are for one usage point, and overlap"
            raise Refused(f"{cause}; make them one, or send a rebill in a later file", line=later.line)


def _check_tenant(bill: _Sent, tenancies: dict[Span, int], row: Row, report: Report) -> None:
    """Whoever is the tenant for its period sees a bill, so that must not be another than its payer."""
    start, end = bill.span
    during = {span: customer_id for span, customer_id in tenancies.items() if span[0] < end and start < span[1]}
    if bill.payer_id and bill.payer_id not in during.values():
        cause = f"the bill's account does not have the meter {row.reference} from {_day(start, row)}"
        raise Refused(cause, line=bill.line, option="import_customers to record its move first")
    if tenancies and not any(low <= start and end <= high for low, high in during):
        message = "bills that reach past a move-in or a move-out were stored, and no customer or third party sees them"
        report.warn(message, bill.line)


def _day(seconds: int, row: Row) -> str:
    return localtime.moment(seconds, row.zone).date().isoformat()


class _Rebilling:
    """One usage point's stored bills that the sent ones overlap under other dates."""

    def __init__(self, bills: list[_Sent], options: Options, write: Writing, report: Report) -> None:
        self.bills = bills
        self.options = options
        self.write = write
        self.report = report

    def make_room(self, stored: list[UsageSummary], row: Row) -> None:
        held = {(old.start, old.end) for old in stored}
        spans = {bill.span for bill in self.bills}
        covered = union(spans)
        new = [bill for bill in self.bills if bill.span not in held]
        moved_to: set[Span] = set()
        for old in stored:
            # A summary with no billing period only tells how things stood at some time.
            if (old.start, old.end) in spans or "billingPeriod" not in old.content:
                continue
            rivals = [bill for bill in new if _share_time(bill.span, old)]
            if not rivals or not self.may_replace(old, rivals, covered, row):
                continue
            gone = f"{_RESOURCE}/{old.public_id}"
            self.write.changed(row.id, _RESOURCE, (old.start, old.end), deleted_path=gone)
            if heir := next((bill.span for bill in rivals if bill.span not in moved_to), None):
                # It keeps its id and its history, and is corrected with the others.
                moved_to.add(heir)
                old.start, old.end = heir
                old.save(update_fields=["start", "end"])
            else:
                old.delete()
                self.report.count("summaries", "withdrawn")

    def may_replace(self, old: UsageSummary, rivals: list[_Sent], covered: list[Span], row: Row) -> bool:
        """Where the sent bills leave some of its time unbilled, and are no plain rebill, the operator must choose."""
        line = rivals[0].line
        if self.options.overlap == "keep":
            self.report.warn("stored bills that new ones overlap were kept, so do not add them", line)
            return False
        is_covered = overlap(covered, old.start, old.end) == old.end - old.start
        shares_an_edge = any(
            abs(bill.span[0] - old.start) < DAY - HOUR or abs(bill.span[1] - old.end) < DAY - HOUR for bill in rivals
        )
        if is_covered or shares_an_edge or self.options.overlap == "replace":
            return True
        when = f"{row.reference} from {_day(old.start, row)} to {_day(old.end, row)}"
        raise Refused(f"a bill covers part of the stored one for {when}", line=line, option="--overlap keep or replace")


def _share_time(span: Span, old: UsageSummary) -> bool:
    """Bills from another system may cut their days in another zone, so some hours do not count."""
    shared = min(span[1], old.end) - max(span[0], old.start)
    return shared >= min(DAY - HOUR, span[1] - span[0], old.end - old.start)

"""A table of bills. Rows with one meter and period are one bill, and those with an item are its lines."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from espi import codes, quantities
from espi.ingest import known, sources, spacing, wallclock
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import bill_rows
from espi.ingest.tables.bill_rows import Key, Row
from espi.ingest.tables.times import Moment
from espi.ingest.values import Parcel, Point, Summary
from espi.localtime import DAY
from espi.series import Span

# A table does not say what kind of charge a line is. This is the standard's "information".
_ITEM_KIND = 10
_LONGEST_NOTE = 256
_LONGEST_BILL = 400 * DAY
_UNKNOWN_LISTED = 20


@dataclass(slots=True)
class _Bill:
    key: Key
    line: int
    # The amount, the currency and the consumption: each with the line that gave it.
    facts: dict[str, tuple[Any, int]] = field(default_factory=dict)
    items: list[dict[str, Any]] = field(default_factory=list)

    def fact(self, name: str) -> Any:
        return self.facts[name][0] if name in self.facts else None

    def take(self, row: Row, report: Report) -> None:
        for name, value in (("amount", row.amount), ("currency", row.currency), ("consumption", row.consumption)):
            if value is not None and self.facts.setdefault(name, (value, row.line))[0] != value:
                cause = f"line {self.facts[name][1]} and line {row.line} are one bill, and differ in its {name}"
                raise Refused(f"{cause}; send a rebill in a later file", line=row.line)
        if not row.item and row.item_amount is None:
            return
        if len(row.item) > _LONGEST_NOTE:
            report.warn(f"items were cut to {_LONGEST_NOTE} characters", row.line)
        item: dict[str, Any] = {"note": row.item[:_LONGEST_NOTE] or "-", "itemKind": _ITEM_KIND}
        if row.item_amount is not None:
            item["amount"] = row.item_amount
        self.items.append(item)


def read(document: sources.Document, options: Options, report: Report) -> Parcel:
    if document.kind == sources.XML:
        raise Refused("bills are read from a table", option="import_data for Green Button XML")
    bills: dict[Key, _Bill] = {}
    for row in bill_rows.read(document, options, report):
        bills.setdefault(row.key, _Bill(row.key, row.line)).take(row, report)
    filled = []
    for bill in bills.values():
        if bill.items or bill.facts.keys() - {"currency"}:
            filled.append(bill)
        else:
            report.warn("rows with no amount, consumption or item were left out", bill.line)
    points = _Placer(filled, options, report).points()
    for point in points:
        _check_periods(point.summaries, report)
    return Parcel(points, has_bills=True)


class _Placer:
    """Gives each bill its usage point, its payer, and its period in that usage point's zone."""

    def __init__(self, bills: list[_Bill], options: Options, report: Report) -> None:
        self.bills = bills
        self.options = options
        self.report = report
        self.customer = known.customer_named(options.customer) if options.customer else None
        self.payers = known.customers_of_accounts({bill.key.account for bill in bills} - {""})
        self.zones = known.zones_of_meters({options.meter or bill.key.meter for bill in bills} - {""})
        payer_ids = {self.payer_of(bill) for bill in bills if not (bill.key.meter or options.meter)}
        self.held = known.held_by(filter(None, payer_ids))

    def payer_of(self, bill: _Bill) -> int | None:
        account = bill.key.account
        if not self.customer:
            return self.payers.get(account)
        is_anothers = self.payers.get(account, self.customer.pk) != self.customer.pk
        if is_anothers or (account not in self.payers and account and self.customer.account):
            raise Refused(f"the bill is for the account {account}, and --customer names another", line=bill.line)
        return self.customer.pk

    def points(self) -> list[Point]:
        points: dict[str | int, Point] = {}
        for bill in self.of_known_accounts():
            meter = bill.key.meter
            if meter or self.options.meter:
                point = points.setdefault(meter, Point(meter, zone=self.options.timezone, line=bill.line))
                zone = self.zones.get(self.options.meter or meter)
            else:
                held = self.only_meter_of(bill)
                point = Point(stored_id=held.point_id, zone=self.options.timezone, line=bill.line)
                point = points.setdefault(held.point_id, point)
                zone = held.zone
            if zone is None and not self.customer:
                # It is listed or skipped with the other unknown meters.
                continue
            content = _content(bill, self.span_of(bill, zone or ""), self.report)
            point.summaries.append(Summary("UsageSummary", content, bill.line, payer_id=self.payer_of(bill)))
        return list(points.values())

    def of_known_accounts(self) -> Iterator[_Bill]:
        unknown: dict[str, int] = {}
        for bill in self.bills:
            if bill.key.account and not self.payer_of(bill):
                unknown.setdefault(bill.key.account, bill.line)
            else:
                yield bill
        if not unknown:
            return
        listed = ", ".join(list(unknown)[:_UNKNOWN_LISTED]) + " and more" * (len(unknown) > _UNKNOWN_LISTED)
        cause = f"{len(unknown):,} unknown account{'s' * (len(unknown) > 1)} ({listed})"
        line = min(unknown.values())
        if not self.options.skip_unknown_meters:
            option = "import_customers to add them, or --skip-unknown-meters"
            raise Refused(f"the file names {cause}", line=line, option=option)
        self.report.warn(f"the bills of {cause} were left out", line)

    def only_meter_of(self, bill: _Bill) -> known.Held:
        if not (payer_id := self.payer_of(bill)):
            cause = "the bill names neither an account nor a meter"
            raise Refused(cause, line=bill.line, option="--customer or --meter")
        service = codes.service_named(self.options.commodity)
        if service is None and (used := bill.fact("consumption")):
            service = codes.service_of({"uom": used.uom})
        # Near enough in any zone: the store holds the bill to the tenancy's own dates.
        middle = (bill.key.start.clock + bill.key.end.clock) // 2
        theirs = [each for each in self.held[payer_id] if service is None or each.service in (None, service)]
        fits = {each.point_id: each for each in [each for each in theirs if each.covers(middle)] or theirs}
        if len(fits) != 1:
            cause = f"the bill names no meter, and its account has {len(fits) or 'none'} that it could be for"
            raise Refused(f"{cause}; add a meter column", line=bill.line)
        return fits.popitem()[1]

    def span_of(self, bill: _Bill, zone: str) -> Span:
        start, end = (self.instant(moment, zone, bill.line) for moment in (bill.key.start, bill.key.end))
        if end <= start:
            raise Refused("the bill does not end after it starts; its end is the day after its last", line=bill.line)
        if end - start > _LONGEST_BILL:
            self.report.warn("a bill is for more than a year", bill.line)
        return start, start + spacing.whole(end - start)

    def instant(self, moment: Moment, zone: str, line: int) -> int:
        if moment.offset is not None:
            return moment.clock - moment.offset
        if not (zone := self.options.timezone or zone):
            raise Refused("the dates are local, and the meter's time zone is not known", line=line, option="--timezone")
        return wallclock.instants(zone, moment.clock)[0]


def _money(amount: int) -> str:
    return quantities.text(amount, codes.MONEY_EXPONENT)


def _content(bill: _Bill, span: Span, report: Report) -> dict[str, Any]:
    start, end = span
    content: dict[str, Any] = {
        "billingPeriod": {"start": start, "duration": end - start},
        "qualityOfReading": codes.Quality.REVENUE_QUALITY.value,
        "statusTimeStamp": end,
    }
    amount = bill.fact("amount")
    if bill.items:
        content["costAdditionalDetailLastPeriod"] = bill.items
    if of_items := [item["amount"] for item in bill.items if "amount" in item]:
        if amount is None:
            report.warn("bills with no amount were given the sum of their lines", bill.line)
            amount = bill_rows.within_range(sum(of_items), bill.line)
        elif sum(of_items) != amount:
            sums = f"they come to {_money(sum(of_items))}, and the amount is {_money(amount)}"
            report.warn(f"a bill's lines do not add up to its amount: {sums}", bill.line)
    if amount is not None:
        # Function block 16 asks for the additional cost even where there is none.
        content |= {"billLastPeriod": amount, "costAdditionalLastPeriod": 0}
    if currency := bill.fact("currency"):
        content["currency"] = codes.CURRENCIES[currency]
    if used := bill.fact("consumption"):
        measured = {"powerOfTenMultiplier": used.exponent, "timeStamp": end, "uom": used.uom, "value": used.value}
        content["overallConsumptionLastPeriod"] = measured
    return content


def _check_periods(summaries: list[Summary], report: Report) -> None:
    """Ends that are written as a bill's last day leave a day between each bill and the next."""
    last_end = None
    for summary in sorted(summaries, key=lambda each: each.content["billingPeriod"]["start"]):
        period = summary.content["billingPeriod"]
        if last_end and codes.interval_of(period["start"] - last_end) == DAY:
            message = "a day lies between two bills; an end is exclusive, so write the day after a bill's last"
            report.warn(message, summary.line)
        last_end = period["start"] + period["duration"]

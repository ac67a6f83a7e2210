"""A bill, as the usage page shows it."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from django.utils import formats

from custodian.portal import totals
from espi import codes, localtime

# By ISO 4217 number: the dollars of the US, Canada and Australia, the euro and the pound.
_SIGNS = {840: "$", 124: "$", 36: "$", 978: "€", 826: "£"}


@dataclass
class Bill:
    first: date
    last: date
    amount: str
    # Each line's note and amount.
    lines: list[tuple[str, str]]
    used: Decimal | None = None
    unit: str = ""


def _money(amount: int | None, currency: int | None) -> str:
    if amount is None:
        return ""
    value = Decimal(amount).scaleb(codes.MONEY_EXPONENT)
    written = formats.get_format("MONEY_FORMAT").format(
        minus="-" if value < 0 else "",
        symbol=_SIGNS.get(currency or 0, ""),
        amount=formats.number_format(Decimal(f"{abs(value):.2f}"), force_grouping=True),
    )
    return written.strip()


def bill_of(summary: dict[str, Any], zone: str) -> Bill:
    currency = summary.get("currency")
    period = summary["billingPeriod"]
    last_second = period["start"] + max(period["duration"] - 1, 0)
    items = summary.get("costAdditionalDetailLastPeriod", ())
    bill = Bill(
        first=localtime.moment(period["start"], zone).date(),
        last=localtime.moment(last_second, zone).date(),
        amount=_money(summary.get("billLastPeriod"), currency),
        lines=[(each["note"], _money(each["amount"], currency)) for each in items if "amount" in each],
    )
    used = summary.get("overallConsumptionLastPeriod", {})
    if "value" in used and "uom" in used:
        bill.used, bill.unit = totals.everyday(used["value"], used.get("powerOfTenMultiplier", 0), used["uom"])
    return bill

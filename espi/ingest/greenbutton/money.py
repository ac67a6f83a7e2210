"""Amounts that a sender wrote in another scale than the standard's hundred-thousandths."""

from statistics import median_low
from typing import Any

from espi import codes, quantities
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.series import LARGEST_VALUE

_AMOUNTS = ("billLastPeriod", "billToDate", "costAdditionalLastPeriod")
_LINE_AMOUNTS = ("amount", "rounding", "unitCost")
# What a kWh is likely to cost, in whole units of currency.
_LOWEST_PRICE, _HIGHEST_PRICE = 0.005, 1
_ADVICE = "the standard's amounts are hundred-thousandths, and --money-digits names another scale"


class Money:
    def __init__(self, options: Options, report: Report) -> None:
        self.report = report
        self.stated = bool(options.money_digits)
        self.shift = -codes.MONEY_EXPONENT - int(options.money_digits) if self.stated else 0
        self.bills: list[int] = []

    def amount(self, written: int) -> int:
        if self.shift < 0 and written % 10**-self.shift:
            self.report.warn("amounts were rounded to hundred-thousandths")
        amount = quantities.rounded(written, self.shift)
        if abs(amount) > LARGEST_VALUE:
            raise Refused(f"the amount {written} is too large at this --money-digits")
        return amount

    def summary(self, content: dict[str, Any]) -> None:
        lines = content.get("costAdditionalDetailLastPeriod", ())
        for holder, names in ((content, _AMOUNTS), *((line, _LINE_AMOUNTS) for line in lines)):
            holder.update({name: self.amount(holder[name]) for name in names if name in holder})
        if content.get("billLastPeriod"):
            self.bills.append(abs(content["billLastPeriod"]))

    def check_price(self, cost: int, watt_hours: float, line: int | None) -> None:
        if self.stated or not (cost and watt_hours):
            return
        price = cost * 10**codes.MONEY_EXPONENT / (watt_hours / 1000)
        if not _LOWEST_PRICE <= abs(price) <= _HIGHEST_PRICE:
            self.report.warn(f"the costs come to an unlikely price for a kWh; {_ADVICE}", line)

    def check_bills(self) -> None:
        if not self.stated and self.bills and (usual := median_low(self.bills)) < 5 * 10**-codes.MONEY_EXPONENT:
            self.report.warn(f"a typical bill comes to only {quantities.text(usual, codes.MONEY_EXPONENT)}; {_ADVICE}")

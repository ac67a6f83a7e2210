"""What a file was read as: the first few series and the sums of all, so that an operator can catch a misreading."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from espi import codes, localtime, quantities
from espi.ingest.even import Even
from espi.series import Readings, Span

LISTED = 10
_LATEST = 2**37


@dataclass(slots=True)
class Measured:
    """Readings of one kind, of one series or of many."""

    reading_type: Mapping[str, int]
    service: int | None
    interval: int
    zone: str
    meter: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    series: int = 0
    count: int = 0
    first: int = 2**62
    last: int = 0
    end: int = 0
    # By their power of ten: the sum of the values, or their lowest and highest where a sum means nothing.
    totals: Counter[int] = field(default_factory=Counter)
    extremes: dict[int, Span] = field(default_factory=dict)
    is_summable: bool = field(init=False)

    def __post_init__(self) -> None:
        self.is_summable = codes.is_summable(self.reading_type)

    def add(self, readings: Readings) -> None:
        """They are in order of time."""
        self.add_times(len(readings.values), readings.starts[0], readings.starts[-1], readings.durations[-1])
        if self.is_summable:
            self.totals[readings.exponent] += sum(readings.values)
        else:
            self.add_extremes(readings.values, readings.exponent)

    def add_even(self, even: Even, start: int, end: int, count: int) -> None:
        step = (end - start) // count
        self.add_times(count, start, end - step, step)
        if self.is_summable:
            self.totals[even.exponent] += even.total
        else:
            self.add_extremes([even.lowest, even.highest], even.exponent)

    def add_times(self, count: int, first: int, last: int, last_length: int) -> None:
        self.count += count
        if first < self.first:
            self.first = first
        if last >= self.last:
            self.last = last
            self.end = last + last_length

    def add_extremes(self, values: list[int], exponent: int) -> None:
        values = [*values, *self.extremes.get(exponent, ())]
        self.extremes[exponent] = (min(values), max(values))

    def as_data(self) -> dict[str, Any]:
        service = codes.service_of(self.reading_type) if self.reading_type.get("commodity") else self.service
        finest = min([*self.totals, *self.extremes])
        said = {
            "measures": codes.series_name({**self.reading_type, "intervalLength": self.interval}),
            "commodity": codes.service_name(service).lower() if service in codes.COMMODITIES else None,
            "unit": codes.symbol(self.reading_type["uom"]),
            "interval": self.interval,
            "zone": self.zone,
            "first": _local(self.first, self.zone),
            "last": _local(self.last, self.zone),
            "end": _local(self.end, self.zone),
            "count": self.count,
        }
        if self.is_summable:
            total = sum(digits * 10 ** (exponent - finest) for exponent, digits in self.totals.items())
            return said | {"total": quantities.text(total, finest)}
        values = [digits * 10 ** (exponent - finest) for exponent, pair in self.extremes.items() for digits in pair]
        lowest, highest = (quantities.text(each, finest) for each in (min(values), max(values)))
        return said | {"total": None, "lowest": lowest, "highest": highest}


@dataclass(slots=True)
class _Bills:
    zone: str
    first: int = 2**62
    end: int = 0
    count: int = 0
    # In hundred-thousandths, by the currency's letters; and the use by its unit and power of ten.
    amounts: Counter[str] = field(default_factory=Counter)
    use: Counter[tuple[str, int]] = field(default_factory=Counter)

    def add(self, content: Mapping[str, Any], period: Span) -> None:
        start, end = period
        self.count += 1
        self.first = min(self.first, start)
        self.end = max(self.end, end)
        if "billLastPeriod" in content:
            currency = codes.currency_name(content["currency"]) if content.get("currency") else ""
            self.amounts[currency] += content["billLastPeriod"]
        use = content.get("overallConsumptionLastPeriod", {})
        if "value" in use and "uom" in use:
            self.use[codes.symbol(use["uom"]), use.get("powerOfTenMultiplier", 0)] += use["value"]

    def as_data(self) -> dict[str, Any]:
        finest = min((exponent for _, exponent in self.use), default=0)
        use: Counter[str] = Counter()
        for (unit, exponent), digits in self.use.items():
            use[unit] += digits * 10 ** (exponent - finest)
        return {
            "count": self.count,
            "zone": self.zone,
            "first": _local(self.first, self.zone),
            "end": _local(self.end, self.zone),
            "amounts": {name: quantities.text(each, codes.MONEY_EXPONENT) for name, each in self.amounts.items()},
            "consumption": {unit: quantities.text(digits, finest) for unit, digits in use.items()},
        }


def _local(seconds: int, zone: str) -> str:
    # A bill's period may lie beyond the years that a date can hold.
    return localtime.moment(min(seconds, _LATEST), zone).isoformat()


@dataclass
class Tally:
    series: list[Measured] = field(default_factory=list)
    sums: dict[tuple[Any, ...], Measured] = field(default_factory=dict)
    # The first few meters' bills, and everybody's.
    bills: dict[str, _Bills] = field(default_factory=dict)
    bill_sum: _Bills | None = None
    # For a table that yields no series, such as the roster: the header of each role's column.
    columns: dict[str, str] = field(default_factory=dict)

    def begin(
        self,
        meter: str,
        zone: str,
        service: int | None,
        reading_type: Mapping[str, int],
        meaning: str,
        interval: int,
        columns: Mapping[str, str],
    ) -> list[Measured]:
        """Begins a series. Its readings are to be added to each of these."""
        key = (meaning, service, interval, zone)
        whole = self.sums.get(key) or self.sums.setdefault(key, Measured(reading_type, service, interval, zone))
        whole.series += 1
        if len(self.series) == LISTED:
            return [whole]
        self.series.append(Measured(reading_type, service, interval, zone, meter, columns))
        return [whole, self.series[-1]]

    def add_bill(self, meter: str, zone: str, content: Mapping[str, Any], period: Span) -> None:
        self.bill_sum = self.bill_sum or _Bills(zone)
        self.bill_sum.add(content, period)
        if meter in self.bills or len(self.bills) < LISTED:
            self.bills.setdefault(meter, _Bills(zone)).add(content, period)

    def as_data(self) -> dict[str, Any]:
        listed = [each for each in self.series if each.count]
        sums = [each for each in self.sums.values() if each.count]
        return {
            "series_count": sum(each.series for each in sums),
            "series": [{"meter": each.meter, **each.as_data(), "columns": dict(each.columns)} for each in listed],
            "sums": [{"series": each.series, **each.as_data()} for each in sums[: 5 * LISTED]],
            "bills": [{"meter": meter, **each.as_data()} for meter, each in self.bills.items()],
            "bill_sum": self.bill_sum.as_data() if self.bill_sum else None,
            "columns": self.columns,
        }

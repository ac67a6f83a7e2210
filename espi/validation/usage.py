"""The data rules for usage points, readings and summaries. Each step yields the function blocks that it finds."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from espi.codes import TEMPERATURE, Accumulation, Commodity, Flow, Kind, Service, Uom
from espi.validation.blocks import Block
from espi.validation.checks import Checks
from espi.validation.document import Seen


class _Codes(NamedTuple):
    uom: int | None
    kind: int | None = Kind.ENERGY
    commodity: int | None = Commodity.ELECTRICITY
    flow: int | None = Flow.FORWARD
    accumulation: int | None = Accumulation.DELTA_DATA

    @classmethod
    def of(cls, reading_type: Seen) -> "_Codes":
        names = ("uom", "kind", "commodity", "flowDirection", "accumulationBehaviour")
        return cls._make(reading_type.data.get(name) for name in names)


class _Wanted(NamedTuple):
    """The ReadingTypes that make a function block, on a usage point of that service or of any."""

    reading_types: list[_Codes]
    service: Service | None = None
    quantifier: Callable[[Iterable[bool]], bool] = all


_DEMAND = [
    _Codes(uom, kind, accumulation=Accumulation.INSTANTANEOUS)
    for uom, kind in ((Uom.W, Kind.POWER), (Uom.VA, Kind.ENERGY), (Uom.VAR, Kind.ENERGY))
]
_GAS = [_Codes(uom, Kind.ENERGY, Commodity.GAS) for uom in (Uom.JOULE, Uom.BTU, Uom.THERM)]
_GAS += [_Codes(uom, Kind.VOLUME, Commodity.GAS) for uom in (Uom.M3, Uom.FT3)]
_WATER = [_Codes(uom, Kind.VOLUME, Commodity.WATER) for uom in (Uom.GALLON, Uom.FT3, Uom.M3)]
_SERIES = {
    Block.ELECTRICITY: _Wanted([_Codes(Uom.WH)], Service.ELECTRICITY),
    Block.DEMAND: _Wanted(_DEMAND),
    Block.NET: _Wanted([_Codes(Uom.WH, flow=Flow.NET)]),
    Block.REVERSE: _Wanted([_Codes(Uom.WH, flow=Flow.REVERSE)]),
    Block.REGISTERS: _Wanted([_Codes(Uom.WH, accumulation=Accumulation.BULK_QUANTITY)]),
    Block.GAS: _Wanted(_GAS, Service.GAS, any),
    Block.WATER: _Wanted(_WATER, Service.WATER, any),
}
_READING_TYPE_RULES = {"intervalLength": "D062", "kind": "D063", "powerOfTenMultiplier": "D065", "uom": "D068"}
_BILL_RULES = {
    "overallConsumptionLastPeriod": "D081",
    "billingPeriod": "D089",
    "qualityOfReading": "D099",
    "statusTimeStamp": "D100",
}
_BILL_BLOCKS = {
    Block.BILL_COSTS: {"billLastPeriod", "costAdditionalLastPeriod", "currency"},
    Block.BILL_DEMAND: {
        "peakDemand",
        "ratchetDemand",
        "ratchetDemandPeriod",
        "currentDayOverallConsumption",
        "previousDayOverallConsumption",
    },
    Block.BILL_TO_DATE: {"billToDate"},
}
_PARTS_OF_A_MEASUREMENT = 4
_MEASURES = (
    *("flickerPlt", "flickerPst", "harmonicVoltage", "longInterruptions", "mainsVoltage", "powerFrequency"),
    *("rapidVoltageChanges", "shortInterruptions", "supplyVoltageDips", "supplyVoltageImbalance"),
    *("supplyVoltageVariations", "tempOvervoltage", "summaryInterval"),
)


class UsageRules(Checks):
    def usage_points(self) -> None:
        root = self.read.root
        self.need(self.named["UsagePoint"], Block.COMMON, "D006", root, "has no UsagePoint")
        self.need(self.named["LocalTimeParameters"], Block.COMMON, "D136", root, "has no LocalTimeParameters")
        for point in self.named["UsagePoint"]:
            self.has(point, Block.COMMON, {"ServiceCategory": "D008"})
            self.need(point.related, Block.COMMON, "D016", point, "has no related link")
            zones = self.linked(point, "LocalTimeParameters")
            self.need(len(zones) == 1, Block.COMMON, "D007", point, "does not link to exactly one LocalTimeParameters")
        for zone in self.named["LocalTimeParameters"]:
            points = self.by_related["UsagePoint", zone.link("self")]
            self.need(points, Block.COMMON, "D135", zone, "is linked to by no UsagePoint")

    def intervals(self) -> Iterator[int]:
        starts: dict[Seen, set[str]] = defaultdict(set)
        blocks = self.named["IntervalBlock"]
        types = self.named["ReadingType"]
        for block in blocks:
            self._interval_block(block, starts)
        found = {pair for series in self.named["MeterReading"] for pair in self._meter_reading(series, starts)}
        for described in types:
            self.has(described, Block.INTERVALS, _READING_TYPE_RULES)
            has_phase = described.data.get("commodity") != Commodity.ELECTRICITY or "phase" in described.data
            self.need(has_phase, Block.ELECTRICITY, "D064", described, "is of commodity 1 and has no phase")
        if not (starts and types) or Block.INTERVALS in self.failed:
            return
        yield Block.INTERVALS
        for number, wanted in _SERIES.items():
            if wanted.quantifier((wanted.service, codes) in found for codes in wanted.reading_types):
                yield number
        if all(block.data["has_cost"] for block in blocks) and all("currency" in each.data for each in types):
            yield Block.INTERVAL_COSTS
        if any((each.data.get("kind"), each.data.get("uom")) == (TEMPERATURE, Uom.KELVIN) for each in types):
            yield Block.TEMPERATURE

    def _interval_block(self, block: Seen, starts: dict[Seen, set[str]]) -> None:
        data = block.data

        def need(holds: object, rule: str, message: str, line: int = 0) -> None:
            self.need(holds, Block.INTERVALS, rule, block, message, line)

        need(data["duration"], "D038", "has no interval duration")
        need(data["start"], "D039", "has no interval start")
        need(not data["start"] or data["begins_on_time"], "D042", "has no reading that begins at its start")
        incomplete = data["incomplete"]
        need(not incomplete, "D044-D046", "has a reading without a duration, start or value", *incomplete)
        need(not data["repeated"], "D145", "has two readings with one start", *data["repeated"])
        for series in self.one_parent(block, "MeterReading", Block.INTERVALS, "D037"):
            need(data["start"] not in starts[series], "D146", "has the start of an earlier block of its series")
            starts[series].add(data["start"])

    def _meter_reading(self, series: Seen, starts: dict[Seen, set[str]]) -> set[tuple[int | None, _Codes]]:
        """Gives its codes, once with its usage point's service and once with none."""
        points = self.one_parent(series, "UsagePoint", Block.INTERVALS, "D023")
        types = self.linked(series, "ReadingType")
        self.need(len(types) == 1, Block.INTERVALS, "D024", series, f"links to {len(types)} ReadingType entries, not 1")
        self.need(starts[series], Block.INTERVALS, "D025", series, "has no IntervalBlock")
        services = [None, *(point.data.get("ServiceCategory", {}).get("kind") for point in points)]
        return {(service, _Codes.of(described)) for described in types for service in services}

    def summaries(self) -> Iterator[int]:
        bills = self.named["UsageSummary"]
        for bill in bills:
            self._bill(bill)
        if bills and Block.BILLS not in self.failed:
            yield Block.BILLS
            for number, names in _BILL_BLOCKS.items():
                if all(names <= bill.data.keys() for bill in bills):
                    yield number
        for summary in self.named["ElectricPowerQualitySummary"]:
            self.has(summary, Block.POWER_QUALITY, dict.fromkeys(_MEASURES, "D113-D125"))
            yield Block.POWER_QUALITY

    def _bill(self, bill: Seen) -> None:
        self.one_parent(bill, "UsagePoint", Block.BILLS, "D088")
        points = self.linked(bill, "UsagePoint")
        self.need(len(points) == 1, Block.BILLS, "EU_FB15_DE_007", bill, "does not link to exactly one UsagePoint")
        self.has(bill, Block.BILLS, _BILL_RULES)
        if current := bill.data.get("currentBillingPeriodOverAllConsumption"):
            message = "has current consumption without a multiplier, time, uom or value"
            self.need(len(current) == _PARTS_OF_A_MEASUREMENT, Block.BILLS, "D095-D098", bill, message)

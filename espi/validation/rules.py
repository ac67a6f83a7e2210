"""The certification data rules, each under its published id, and the function blocks that a file satisfies."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from espi.ingest.report import Refused
from espi.resources import CUSTOMER
from espi.validation import document
from espi.validation.document import Document, Finding, Seen

# For each resource: its function block, and the rules for its id, title, dates and links.
_BASICS = {
    "UsagePoint": (1, "D009-D015"),
    "LocalTimeParameters": (1, "D136-D143"),
    "MeterReading": (4, "D018-D030"),
    "IntervalBlock": (4, "D031-D041"),
    "ReadingType": (4, "D048-D070"),
    "UsageSummary": (15, "D082-D102"),
    "ElectricPowerQualitySummary": (17, "D126-D133"),
    "Customer": (51, "RC_FB56_DE"),
    "CustomerAccount": (56, "RC_FB56_DE"),
    "CustomerAgreement": (57, "RC_FB58_DE"),
    "ServiceLocation": (58, "RC_FB58_DE"),
    "ServiceSupplier": (59, "RC_FB58_DE"),
    "Meter": (60, "RC_FB60_DE"),
}
_CODES = ("accumulationBehaviour", "commodity", "flowDirection", "kind", "uom")
# For each block: the usage point's kind, whether all or any of the ReadingTypes must occur, and those.
_SERIES: dict[int, tuple[int | None, Callable[[Any], bool], list[tuple[int, ...]]]] = {
    5: (0, all, [(4, 1, 1, 12, 72)]),
    6: (None, all, [(12, 1, 1, 37, 38), (12, 1, 1, 12, 61), (12, 1, 1, 12, 63)]),
    7: (None, all, [(4, 1, 4, 12, 72)]),
    8: (None, all, [(4, 1, 19, 12, 72)]),
    9: (None, all, [(1, 1, 1, 12, 72)]),
    10: (1, any, [(4, 7, 1, 12, 31), (4, 7, 1, 12, 132), (4, 7, 1, 12, 169), (4, 7, 1, 58, 42), (4, 7, 1, 58, 119)]),
    11: (2, any, [(4, 9, 1, 58, 128), (4, 9, 1, 58, 119), (4, 9, 1, 58, 42)]),
}
_SUMMARY_BLOCKS = {
    16: {"billLastPeriod", "costAdditionalLastPeriod", "currency"},
    27: {
        "peakDemand",
        "ratchetDemand",
        "ratchetDemandPeriod",
        "currentDayOverallConsumption",
        "previousDayOverallConsumption",
    },
    28: {"billToDate"},
}
_MEASURES = (
    *("flickerPlt", "flickerPst", "harmonicVoltage", "longInterruptions", "mainsVoltage", "powerFrequency"),
    *("rapidVoltageChanges", "shortInterruptions", "supplyVoltageDips", "supplyVoltageImbalance"),
    *("supplyVoltageVariations", "tempOvervoltage", "summaryInterval"),
)
_UUID = re.compile(r"urn:uuid:[0-9a-f]{8}-[0-9a-f]{4}-[35][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}", re.I)


class Result(NamedTuple):
    findings: list[Finding]
    function_blocks: list[int]


class Checker:
    def __init__(self, read: Document) -> None:
        self.read, self.findings = read, list(read.findings)
        self.failed: set[int] = {1, 51} if read.findings else set()
        self.named: dict[str, list[Seen]] = defaultdict(list)
        self.by_self: dict[tuple[str, str], list[Seen]] = defaultdict(list)
        self.by_related: dict[tuple[str, str], list[Seen]] = defaultdict(list)
        self.is_personal = any(entry.family == CUSTOMER for entry in read.entries)
        self.base = 51 if self.is_personal else 1
        for entry in read.entries:
            self.named[entry.name].append(entry)
            self.by_self[entry.name, entry.link("self")].append(entry)
            for href in set(entry.related):
                self.by_related[entry.name, href].append(entry)

    def need(self, holds: object, block: int, rule: str, entry: Seen, message: str, line: int = 0) -> None:
        if not holds:
            self.failed.add(block)
            self.findings.append(Finding(line or entry.line, rule, f"{entry.name or 'the entry'} {message}"))

    def linked(self, entry: Seen, name: str) -> list[Seen]:
        return [each for href in set(entry.related) for each in self.by_self[name, href]]

    def one_parent(self, entry: Seen, name: str, block: int, rule: str) -> list[Seen]:
        found = self.by_related[name, entry.link("up")]
        self.need(
            len(found) == 1,
            block,
            rule,
            entry,
            f"has an up link that is a related link of {len(found)} {name} entries, not 1",
        )
        return found

    def has(self, entry: Seen, block: int, rules: dict[str, str]) -> None:
        for name, rule in rules.items():
            self.need(name in entry.data, block, rule, entry, f"has no {name}")

    def common(self) -> None:
        root = self.read.root
        self.need(root.name == "feed", self.base, "D000", root, "is the root, not an Atom feed")
        for name, rule in (("id", "D001"), ("title", "D002"), ("updated", "D003")) if root.name == "feed" else ():
            self.need(name in root.texts, self.base, rule, root, f"has no {name}")
        certificates = [href for href in root.related if "cert.greenbuttonalliance.org" in href]
        self.need(len(certificates) < 2, self.base, "CERT001", root, "has more than one certification link")
        ids, selves = Counter([root.texts.get("id")] if root.name == "feed" else []), Counter[str]()
        for entry in self.read.entries:
            block, rule = _BASICS.get(entry.name, (self.base, "D004"))
            block, atom_id, own = self.base if block == 1 else block, entry.texts.get("id"), entry.link("self")
            self.need(atom_id, self.base, "D004", entry, "has no id")
            self.need(
                not (atom_id and ids[atom_id]), self.base, "EU_FB01_DE_005", entry, "has the id of an earlier entry"
            )
            ids[atom_id] += 1
            self.need(
                entry.name != "ElectricPowerUsageSummary", 15, "EU_FB15_DE_001", entry, "is now called UsageSummary"
            )
            if entry.name not in _BASICS:
                continue
            today = f"{'RC' if self.is_personal else 'EU'}_FB{block:02}_DE_"
            self.need(
                not atom_id or _UUID.fullmatch(atom_id),
                block,
                today + "002",
                entry,
                "has an id that is no version 3 or 5 UUID",
            )
            for name in ("title", "published", "updated"):
                self.need(name in entry.texts, block, rule, entry, f"has no {name}")
            for rel in ("self", "up"):
                self.need(entry.link(rel), block, rule, entry, f"has no {rel} link")
            self.need(not (own and selves[own]), block, rule, entry, "has the self link of an earlier entry")
            selves[own] += 1
            is_item = not own or re.search(rf"(^|/){entry.name}/[^/]+/?$", own)
            self.need(is_item, block, today + "004", entry, f"has a self link that does not end in {entry.name}/ID")
            is_collection = not entry.link("up") or re.search(rf"(^|/){entry.name}/?$", entry.link("up"))
            self.need(is_collection, block, today + "006", entry, f"has an up link that does not end in {entry.name}")

    def usage_points(self) -> None:
        self.need(self.named["UsagePoint"], 1, "D006", self.read.root, "has no UsagePoint")
        self.need(self.named["LocalTimeParameters"], 1, "D136", self.read.root, "has no LocalTimeParameters")
        for point in self.named["UsagePoint"]:
            self.has(point, 1, {"ServiceCategory": "D008"})
            self.need(point.related, 1, "D016", point, "has no related link")
            self.need(
                len(self.linked(point, "LocalTimeParameters")) == 1,
                1,
                "D007",
                point,
                "does not link to exactly one LocalTimeParameters",
            )
        for zone in self.named["LocalTimeParameters"]:
            self.need(
                self.by_related["UsagePoint", zone.link("self")], 1, "D135", zone, "is linked to by no UsagePoint"
            )

    def intervals(self) -> Iterator[int]:
        starts: dict[Seen, set[str]] = defaultdict(set)
        for block in self.named["IntervalBlock"]:
            data = block.data
            self.need(data["duration"], 4, "D038", block, "has no interval duration")
            self.need(data["start"], 4, "D039", block, "has no interval start")
            self.need(
                not data["start"] or data["begins_on_time"], 4, "D042", block, "has no reading that begins at its start"
            )
            self.need(
                not data["incomplete"],
                4,
                "D044-D046",
                block,
                "has a reading without a duration, start or value",
                *data["incomplete"],
            )
            self.need(not data["repeated"], 4, "D145", block, "has two readings with one start", *data["repeated"])
            for series in self.one_parent(block, "MeterReading", 4, "D037"):
                self.need(
                    data["start"] not in starts[series],
                    4,
                    "D146",
                    block,
                    "has the start of an earlier block of its series",
                )
                starts[series].add(data["start"])
        found = set()
        for series in self.named["MeterReading"]:
            points, types = self.one_parent(series, "UsagePoint", 4, "D023"), self.linked(series, "ReadingType")
            self.need(len(types) == 1, 4, "D024", series, f"links to {len(types)} ReadingType entries, not 1")
            self.need(starts[series], 4, "D025", series, "has no IntervalBlock")
            for described in types:
                codes = tuple(described.data.get(name) for name in _CODES)
                found |= {
                    (None, codes),
                    *((each.data.get("ServiceCategory", {}).get("kind"), codes) for each in points),
                }
        for each in (types := self.named["ReadingType"]):
            self.has(each, 4, {"intervalLength": "D062", "kind": "D063", "powerOfTenMultiplier": "D065", "uom": "D068"})
            self.need(
                each.data.get("commodity") != 1 or "phase" in each.data,
                5,
                "D064",
                each,
                "is of commodity 1 and has no phase",
            )
        if not (starts and types) or 4 in self.failed:
            return
        yield 4
        yield from (
            block
            for block, (kind, quantifier, wanted) in _SERIES.items()
            if quantifier((kind, codes) in found for codes in wanted)
        )
        if all(each.data["has_cost"] for each in self.named["IntervalBlock"]) and all(
            "currency" in each.data for each in types
        ):
            yield 12
        if any((each.data.get("kind"), each.data.get("uom")) == (46, 6) for each in types):
            yield 29

    def summaries(self) -> Iterator[int]:
        for summary in (bills := self.named["UsageSummary"]):
            self.one_parent(summary, "UsagePoint", 15, "D088")
            self.need(
                len(self.linked(summary, "UsagePoint")) == 1,
                15,
                "EU_FB15_DE_007",
                summary,
                "does not link to exactly one UsagePoint",
            )
            needed = {"overallConsumptionLastPeriod": "D081", "billingPeriod": "D089", "qualityOfReading": "D099"}
            self.has(summary, 15, needed | {"statusTimeStamp": "D100"})
            current = summary.data.get("currentBillingPeriodOverAllConsumption")
            self.need(
                not current or len(current) == 4,
                15,
                "D095-D098",
                summary,
                "has current consumption without a multiplier, time, uom or value",
            )
        if bills and 15 not in self.failed:
            yield 15
            yield from (
                block for block, names in _SUMMARY_BLOCKS.items() if all(names <= each.data.keys() for each in bills)
            )
        for summary in self.named["ElectricPowerQualitySummary"]:
            self.has(summary, 17, dict.fromkeys(_MEASURES, "D113-D125"))
            yield 17

    def joined(self, parent: Seen, child: Seen) -> bool:
        return bool({child.link("self"), child.link("up")} & set(parent.related))

    def customers(self) -> Iterator[int]:
        people, accounts = self.named["Customer"], self.named["CustomerAccount"]
        self.need(people, 51, "RC_FB56_DE_001", self.read.root, "has no Customer")
        organisations = [each.data.get("Organisation", {}) for each in people]
        if all(
            each.data.get("customerName") or held.get("organisationName")
            for each, held in zip(people, organisations, strict=True)
        ):
            yield 54
        for person, organisation in zip(people, organisations, strict=True):
            if address := organisation.get("streetAddress"):
                town, street = address.get("townDetail", {}), address.get("streetDetail", {})
                self.need(
                    street.get("addressGeneral") or address.get("poBox"),
                    55,
                    "RC_FB55_DE_001",
                    person,
                    "has no street or PO box",
                )
                self.need(town.get("name"), 55, "RC_FB55_DE_002", person, "has no town")
                self.need(town.get("stateOrProvince"), 55, "RC_FB55_DE_003", person, "has no state or province")
                yield 55
        for account in accounts:
            owners = self.linked(account, "Customer")
            is_mutual = len(owners) == 1 and self.joined(owners[0], account)
            self.need(is_mutual, 56, "RC_FB56_DE", account, "and exactly one Customer do not link to each other")
        if 56 in self.failed or not accounts:
            return
        if all("accountId" in each.data for each in accounts):
            yield 56
        for agreement in self.named["CustomerAgreement"]:
            above = (
                self.by_related["CustomerAccount", agreement.link("up")]
                or self.by_related["CustomerAccount", agreement.link("self")]
            )
            self.need(above, 57, "RC_FB58_DE", agreement, "is linked to by no CustomerAccount")
            yield from [57] if "agreementId" in agreement.data else []
        for location in self.named["ServiceLocation"]:
            hrefs = [href for group in location.data.get("UsagePoints", ()) for href in group.get("UsagePoint", ())]
            self.need(
                all(re.match("https?://", href) for href in hrefs),
                58,
                "RC_FB58_DE",
                location,
                "has a UsagePoint that is no absolute URL",
            )
            yield from [58] if hrefs and 57 not in self.failed else []
        yield from (block for name, block in (("ServiceSupplier", 59), ("Meter", 60)) if self.named[name])

    def result(self) -> Result:
        self.common()
        if self.is_personal:
            met = {51, *self.customers()}
        else:
            self.usage_points()
            met = {1, *self.intervals(), *self.summaries()}
        # Every other block builds on the common one.
        return Result(sorted(set(self.findings)), [] if self.base in self.failed else sorted(met - self.failed))


def validate(stream: IO[bytes]) -> Result:
    try:
        return Checker(document.read(stream)).result()
    except Refused as refusal:
        return Result([Finding(refusal.line or 1, "XML", refusal.cause)], [])

"""The certification data rules, each under its published id, and the function blocks that a file satisfies."""

import re
from typing import IO, NamedTuple

from espi.ingest.report import Refused
from espi.validation import document
from espi.validation.blocks import Block
from espi.validation.customer import CustomerRules
from espi.validation.document import Finding, Seen
from espi.validation.usage import UsageRules

# For each resource: its function block, and the rules for its id, title, dates and links.
_BASICS = {
    "UsagePoint": (Block.COMMON, "D009-D015"),
    "LocalTimeParameters": (Block.COMMON, "D136-D143"),
    "MeterReading": (Block.INTERVALS, "D018-D030"),
    "IntervalBlock": (Block.INTERVALS, "D031-D041"),
    "ReadingType": (Block.INTERVALS, "D048-D070"),
    "UsageSummary": (Block.BILLS, "D082-D102"),
    "ElectricPowerQualitySummary": (Block.POWER_QUALITY, "D126-D133"),
    "Customer": (Block.CUSTOMER_COMMON, "RC_FB56_DE"),
    "CustomerAccount": (Block.ACCOUNT, "RC_FB56_DE"),
    "CustomerAgreement": (Block.AGREEMENT, "RC_FB58_DE"),
    "ServiceLocation": (Block.LOCATION, "RC_FB58_DE"),
    "ServiceSupplier": (Block.SUPPLIER, "RC_FB58_DE"),
    "Meter": (Block.METER, "RC_FB60_DE"),
}
_FEED_RULES = {"id": "D001", "title": "D002", "updated": "D003"}
_UUID = re.compile(r"urn:uuid:[0-9a-f]{8}-[0-9a-f]{4}-[35][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}", re.I)


class Result(NamedTuple):
    findings: list[Finding]
    function_blocks: list[int]


class Checker(UsageRules, CustomerRules):
    def result(self) -> Result:
        self.common()
        if self.is_personal:
            met = {Block.CUSTOMER_COMMON, *self.customers()}
        else:
            self.usage_points()
            met = {Block.COMMON, *self.intervals(), *self.summaries()}
        # Every other block builds on the common one.
        satisfied = [] if self.base in self.failed else sorted(map(int, met - self.failed))
        return Result(sorted(set(self.findings)), satisfied)

    def common(self) -> None:
        root = self.read.root
        ids = set()
        self.need(root.name == "feed", self.base, "D000", root, "is the root, not an Atom feed")
        if root.name == "feed":
            ids.add(root.texts.get("id"))
            for name, rule in _FEED_RULES.items():
                self.need(name in root.texts, self.base, rule, root, f"has no {name}")
        certificates = [href for href in root.related if "cert.greenbuttonalliance.org" in href]
        self.need(len(certificates) < 2, self.base, "CERT001", root, "has more than one certification link")
        selves: set[str] = set()
        for entry in self.read.entries:
            atom_id = entry.texts.get("id")
            self.need(atom_id, self.base, "D004", entry, "has no id")
            is_unique = not atom_id or atom_id not in ids
            self.need(is_unique, self.base, "EU_FB01_DE_005", entry, "has the id of an earlier entry")
            ids.add(atom_id)
            has_todays_name = entry.name != "ElectricPowerUsageSummary"
            self.need(has_todays_name, Block.BILLS, "EU_FB15_DE_001", entry, "is now called UsageSummary")
            if entry.name in _BASICS:
                self._basics(entry, selves)

    def _basics(self, entry: Seen, selves: set[str]) -> None:
        block, rule = _BASICS[entry.name]
        block = self.base if block == Block.COMMON else block
        prefix = f"{'RC' if self.is_personal else 'EU'}_FB{block:02}_DE"
        atom_id = entry.texts.get("id")
        own, up = entry.link("self"), entry.link("up")

        is_uuid = not atom_id or _UUID.fullmatch(atom_id)
        self.need(is_uuid, block, f"{prefix}_002", entry, "has an id that is no version 3 or 5 UUID")
        for name in ("title", "published", "updated"):
            self.need(name in entry.texts, block, rule, entry, f"has no {name}")
        for rel in ("self", "up"):
            self.need(entry.link(rel), block, rule, entry, f"has no {rel} link")
        self.need(not own or own not in selves, block, rule, entry, "has the self link of an earlier entry")
        selves.add(own)
        is_item = not own or re.search(rf"(^|/){entry.name}/[^/]+/?$", own)
        self.need(is_item, block, f"{prefix}_004", entry, f"has a self link that does not end in {entry.name}/ID")
        is_collection = not up or re.search(rf"(^|/){entry.name}/?$", up)
        self.need(is_collection, block, f"{prefix}_006", entry, f"has an up link that does not end in {entry.name}")


def validate(stream: IO[bytes]) -> Result:
    try:
        return Checker(document.read(stream)).result()
    except Refused as refusal:
        return Result([Finding(refusal.line or 1, "XML", refusal.cause)], [])

"""One pass over a document, which keeps a small item for each resource and puts the readings in the spool."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lxml import etree

from espi import codes
from espi.atom import content, links, schema
from espi.ingest import limits
from espi.ingest.greenbutton import blocks
from espi.ingest.greenbutton.runs import Runs
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Chunk, Spool
from espi.resources import CUSTOMER, USAGE

_USAGE = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters", "UsageSummary")
_USAGE += ("ElectricPowerQualitySummary",)  # type: ignore[assignment]
PERSONAL = ("Customer", "CustomerAccount", "CustomerAgreement", "ServiceLocation", "ServiceSupplier", "Meter")
_NAMES = {name: name for name in (*_USAGE, *PERSONAL)}
_NAMES |= {"ElectricPowerUsageSummary": "UsageSummary", "TimeConfiguration": "LocalTimeParameters"}
_NAMES |= {name[0].lower() + name[1:]: _NAMES[name] for name in _USAGE}
_READING = ("{*}IntervalReading", "{*}intervalReading")
_MEANING: dict[str, dict[str, int]] = {
    "uom": {},
    "flowDirection": {flow.name.lower(): flow.value for flow in codes.Flow},
    "powerOfTenMultiplier": {"none": 0, "k": 3},
    "accumulationBehaviour": {each.name.lower().replace("_", ""): each.value for each in codes.Accumulation},
}
_DELETE = "3"
_DRAIN_BYTES = 2**20


@dataclass(slots=True)
class Links:
    own: str = ""
    up: str = ""
    related: tuple[str, ...] = ()
    title: str = ""


@dataclass(slots=True, eq=False)
class Item:
    name: str
    order: int
    line: int | None
    links: Links
    inside: "Item | None"
    data: dict[str, Any] = field(default_factory=dict)
    chunks: list[Chunk] = field(default_factory=list)


class _Open(NamedTuple):
    """A resource whose end has not come."""

    element: etree._Element
    item: Item


def events(text: Iterable[str], tags: Iterable[str]) -> Iterator[list[tuple[str, Any]]]:
    """The parser's events for each block of text, and last the root as a "close" event."""
    parser = etree.XMLPullParser(events=("start", "end"), tag=list(tags), encoding="utf-8", **schema.SAFE)
    prolog: str | None = ""
    try:
        for block in text:
            if prolog == "":
                # Nothing may stand before the declaration; the lines are kept so that their numbers hold.
                lead = re.match(r"[\ufeff\s]*(<\?xml[^>]*\?>)?", block)
                block = "\n" * block.count("\n", 0, lead.end()) + block[lead.end() :] if lead else block
            if prolog is not None:
                prolog = _checked_prolog(prolog + block)
            parser.feed(block.encode(errors="replace"))
            yield list(parser.read_events())
        root = parser.close()
        yield [*parser.read_events(), ("close", root)]
    except etree.XMLSyntaxError as error:
        cause = re.sub(r",? (use|try) XML_PARSE_HUGE.*|, line \d+, column \d+", "", str(error.msg), flags=re.S)
        raise Refused(
            f"the XML is not well-formed, cut short or nested too deep: {cause}", line=error.lineno
        ) from error


def _checked_prolog(text: str) -> str | None:
    """The text so far while the root has not begun. A DTD is refused before the parser sees any of it."""
    begun = re.match(r"(?:\s++|<!--.*?-->|<\?.*?\?>)*+", text, re.S)
    rest = text[begun.end() if begun else 0 :]
    if rest[:9].upper() == "<!DOCTYPE":
        what = "the file is a web page" if rest[9:15].strip().lower() == "html" else "the file has a DOCTYPE"
        raise Refused(f"{what}; DTDs and entities are refused", line=text.count("\n", 0, -len(rest)) + 1)
    if len(text) > limits.ENTRY_BYTES:
        raise Refused(f"no element begins within the limit of {limits.ENTRY_BYTES >> 20} MB")
    return None if rest and not re.match(r"<(\?|!|$)", rest) else text


def _spell_codes(reading_type: etree._Element) -> None:
    """Turns words into codes where they give the readings their meaning. To leave one out would misread them all."""
    for node in reading_type.iterchildren("*"):
        if content.local_name(node) == "accumulationBehavior":
            node.tag = "accumulationBehaviour"
        name = content.local_name(node)
        text = (node.text or "").strip().replace("\u2212", "-")
        if name in _MEANING and text:
            unit = codes.unit_named(text) if name == "uom" else None
            code = unit.uom if unit and not unit.exponent else _MEANING[name].get(text.lower())
            if code is None and not re.fullmatch(r"[+-]?\d{1,5}(\.0*)?", text):
                raise Refused(f"the ReadingType's {name} is {text[:40]!r}, which is not a code", line=node.sourceline)
            node.text = text if code is None else str(code)


class Scanner:
    def __init__(self, spool: Spool, report: Report) -> None:
        self.spool = spool
        self.report = report
        self.items: list[Item] = []
        self.runs = Runs()
        self.open: list[_Open] = []
        self.links = Links()
        self.entry_began = 0
        self.is_atom = False

    def scan(self, text: Iterable[str]) -> list[Item]:
        pending = 0

        def counted() -> Iterator[str]:
            nonlocal pending
            for block in text:
                pending += len(block)
                yield block

        for batch in events(self.runs.without(counted()), (f"{{*}}{name}" for name in (*_NAMES, "entry"))):
            for event, element in batch:
                getattr(self, event)(element)
            if self.drained(pending) or any(event == "end" for event, _ in batch):
                pending = 0
            if pending > limits.ENTRY_BYTES:
                raise Refused(f"one element is larger than the limit of {limits.ENTRY_BYTES >> 20} MB")
            if len(self.items) > limits.ENTRIES:
                raise Refused(f"the file has over {limits.ENTRIES:,} entries; split it")
        return self.items

    def item(self, name: str, element: etree._Element) -> Item:
        inside = self.open[-1].item if self.open else None
        self.items.append(Item(name, len(self.items), element.sourceline, self.links, inside))
        return self.items[-1]

    def start(self, element: etree._Element) -> None:
        name = content.local_name(element)
        parent = element.getparent()
        if name == "entry":
            self.links = Links()
            self.entry_began = len(self.items)
            self.is_atom = True
        elif parent is None or content.local_name(parent) not in ("UsagePoints", "extension"):
            self.open.append(_Open(element, self.item(_NAMES[name], element)))

    def end(self, element: etree._Element) -> None:
        if content.local_name(element) == "entry":
            self.end_entry(element)
        elif self.open and self.open[-1].element is element:
            self.end_resource(element, self.open.pop().item)
        else:
            return
        element.clear()
        if (parent := element.getparent()) is not None:
            parent.remove(element)

    def end_resource(self, element: etree._Element, item: Item) -> None:
        first = element[0] if len(element) else None
        has_operation = first is not None and content.local_name(first) == "batchItemInfo"
        if has_operation and element[0].findtext("{*}operation") == _DELETE:
            raise Refused("the file asks for a deletion, which an import never makes; see AtomPub", line=item.line)
        if item.name == "IntervalBlock":
            self.take(item, list(element.iter(*_READING)))
            for node in element.iterchildren("{*}interval", "{*}Interval"):
                item.data = {content.local_name(each): (each.text or "").strip() for each in node.iter("*")}
            return
        self.strays(element)
        if item.name == "ReadingType":
            _spell_codes(element)
        family = CUSTOMER if item.name in PERSONAL else USAGE
        # Older customer files keep a name or a number here.
        name = (element.findtext("{*}name") or "").strip()
        item.data = content.decode(element, item.name, family, lambda why, at: self.report.warn(why, at.sourceline))
        if name and family == CUSTOMER:
            item.data["name"] = name

    def end_entry(self, entry: etree._Element) -> None:
        self.strays(entry)
        related = []
        for link in entry.iter("{*}link"):
            rel = link.get("rel", "").strip().lower()
            path = links.path_of(link.get("href", ""))
            if rel == "self":
                self.links.own = self.links.own or path
            elif rel == "up":
                self.links.up = self.links.up or path
            elif path:
                related.append(path)
        self.links.related = tuple(related)
        if len(self.items) == self.entry_began:
            held = entry.find("{*}content/*")
            if held is None and "Interval" in (entry.findtext("{*}content") or ""):
                raise Refused("an entry's content is escaped text, not XML", line=entry.sourceline)
            what = "empty" if held is None else content.local_name(held)
            self.report.warn(f"{what} entries were left out", entry.sourceline)
        elif self.items[self.entry_began].name != "IntervalBlock":
            self.links.title = " ".join((entry.findtext("{*}title") or "").split())[:256]
        self.links = Links()

    def close(self, root: etree._Element) -> None:
        self.strays(root)
        if not self.items and not self.is_atom and content.local_name(root) != "feed":
            raise Refused(f"this is not a Green Button file: its root is {content.local_name(root)}", line=1)
        if self.items and not self.is_atom:
            self.report.warn("the file is not Atom, so the order of its elements tells what belongs together")

    def strays(self, element: etree._Element) -> None:
        if found := list(element.iter(*_READING)):
            self.report.warn("readings outside any IntervalBlock were read as one", found[0].sourceline)
            self.take(self.item("IntervalBlock", found[0]), found)

    def take(self, item: Item, elements: list[etree._Element]) -> None:
        if elements:
            item.chunks.append(self.spool.put(blocks.read(elements, self.report, self.runs)))

    def drained(self, pending: int) -> bool:
        """Takes the finished readings out of a block that is still being parsed: one block may hold years."""
        if not self.open or self.open[-1].item.name != "IntervalBlock" or pending < _DRAIN_BYTES:
            return False
        block, item = self.open[-1]
        # Some stay, so that the last piece has enough to show their spacing.
        elements = list(block.iterchildren(*_READING))[:-4]
        self.take(item, elements)
        for element in elements:
            block.remove(element)
        return bool(elements)

"""One pass over a file: each entry is held to the schemas, and what the data rules need of it is kept."""

from collections import Counter
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from lxml import etree

from espi.atom import content, schema
from espi.ingest import sources
from espi.ingest.greenbutton import scan
from espi.resources import CUSTOMER, USAGE

_ATOM = f"{{{schema.ATOM}}}"
_FAMILIES = {namespace: family for family, namespace in schema.NAMESPACES.items()}


class Finding(NamedTuple):
    line: int
    rule: str
    message: str


@dataclass(eq=False)
class Seen:
    """An entry, or the feed itself."""

    line: int
    name: str
    texts: dict[str, str]
    links: dict[str, list[str]]
    family: str = USAGE
    data: dict[str, Any] = field(default_factory=dict)

    def link(self, rel: str) -> str:
        return next(iter(self.links.get(rel, ())), "")

    @property
    def related(self) -> list[str]:
        return self.links.get("related", [])


@dataclass
class Document:
    root: Seen
    entries: list[Seen]
    findings: list[Finding]


def _seen(element: etree._Element, name: str) -> Seen:
    links: dict[str, list[str]] = {}
    for link in element.iterchildren(f"{_ATOM}link"):
        links.setdefault(link.get("rel", ""), []).append(link.get("href", "").strip())
    texts = {
        each: (node.text or "").strip()
        for each in ("id", "title", "published", "updated")
        for node in element.iterchildren(_ATOM + each)
    }
    return Seen(element.sourceline or 1, name, texts, links)


def _text(parent: etree._Element, path: str) -> str:
    return (parent.findtext("/".join(f"{{*}}{name}" for name in path.split("/"))) or "").strip()


def _block(element: etree._Element) -> dict[str, Any]:
    starts = {reading: _text(reading, "timePeriod/start") for reading in element.iterchildren("{*}IntervalReading")}
    counts = Counter(starts.values())
    repeated = [reading.sourceline for reading, start in starts.items() if start and counts[start] > 1]
    incomplete = [
        reading.sourceline
        for reading, start in starts.items()
        if not (start and _text(reading, "timePeriod/duration") and _text(reading, "value"))
    ]
    return {
        "start": _text(element, "interval/start"),
        "duration": _text(element, "interval/duration"),
        "begins_on_time": _text(element, "interval/start") in counts,
        "has_cost": any(_text(reading, "cost") for reading in starts),
        # The line of the first at fault, if there is one.
        "repeated": repeated[1:2],
        "incomplete": incomplete[:1],
    }


def _entry(entry: etree._Element, held: etree._Element | None) -> Seen:
    if held is None:
        return _seen(entry, "")
    seen = _seen(entry, content.local_name(held))
    family = _FAMILIES.get(content.namespace_of(held))
    seen.family = CUSTOMER if family == CUSTOMER else USAGE
    if seen.name == "IntervalBlock":
        seen.data = _block(held)
    elif family and seen.name in schema.declared(family).elements:
        seen.data = content.decode(held, seen.name, family)
    return seen


def read(stream: IO[bytes]) -> Document:
    entries: list[Seen] = []
    findings: list[Finding] = []

    def check(element: etree._Element) -> None:
        findings.extend(
            Finding(line or element.sourceline or 1, "schema", said) for line, said in schema.errors(element)
        )

    for batch in scan.events(sources.text_of(stream), [f"{_ATOM}entry"]):
        for event, element in batch:
            if event == "close":
                root = _seen(element, content.local_name(element))
                if root.name != "entry":
                    check(element)
            elif event == "end":
                check(element)
                entries += [_entry(element, held) for held in element.findall(f"{_ATOM}content/*") or [None]]
                if (parent := element.getparent()) is not None:
                    element.clear()
                    parent.remove(element)
    return Document(root, entries, findings)

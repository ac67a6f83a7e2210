"""Request bodies: Atom entries and feeds, whose content is validated at the door."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lxml import etree

from custodian.web.problems import Problem
from custodian.web.whole_body import CutShort, WholeBody
from espi.atom import content, links, schema
from espi.ingest import limits
from espi.resources import USAGE

_ATOM = f"{{{schema.ATOM}}}"
_FAMILIES = {namespace: family for family, namespace in schema.NAMESPACES.items()}


@dataclass
class Sent:
    """One entry as its sender wrote it. The Atom around the content is read leniently."""

    element: etree._Element | None
    title: str
    links: dict[str, list[str]]

    @property
    def name(self) -> str:
        return "" if self.element is None else content.local_name(self.element).replace("ElectricPowerUsage", "Usage")

    def link(self, rel: str) -> str:
        return next(iter(self.links.get(rel, ())), "")

    def related(self, name: str) -> str:
        """The id of the related entry of that resource."""
        for path in self.links.get("related", ()):
            collection, _, public_id = path.rpartition("/")
            if collection.rpartition("/")[2] == name:
                return public_id
        return ""

    def validated(self, name: str) -> dict[str, Any]:
        if self.element is None or self.name != name:
            raise Problem(400, f"the content must be one {name} element, not {self.name or 'nothing'}", element=name)
        for line, message in schema.errors(self.element):
            named = re.search(r"Element '(?:\{[^}]*\})?(\w+)", message)
            raise Problem(400, f"line {line}: {message}", element=named[1] if named else name, line=line)
        return content.decode(self.element, name, _FAMILIES.get(content.namespace_of(self.element), USAGE))


def stream_of(request: Any) -> WholeBody:
    return WholeBody(request.META)


@contextlib.contextmanager
def receiving() -> Iterator[None]:
    try:
        yield
    except CutShort as error:
        raise Problem(400, f"{error}; nothing of it was stored") from error


def root_of(body: bytes) -> etree._Element:
    if len(body) > limits.ENTRY_BYTES:
        raise Problem(413, f"the body is over {limits.ENTRY_BYTES >> 20} MB; POST large files to Import")
    try:
        return schema.parse(body)
    except schema.Invalid as error:
        raise Problem(400, str(error)) from error


def read(request: Any) -> etree._Element:
    with receiving():
        return root_of(stream_of(request).read(limits.ENTRY_BYTES + 1))


def is_feed(root: etree._Element) -> bool:
    return root.tag == f"{_ATOM}feed"


def entries_of(feed: etree._Element) -> list[Sent]:
    return [sent(entry) for entry in feed.iterchildren(f"{_ATOM}entry")]


def sent(root: etree._Element) -> Sent:
    if root.tag != f"{_ATOM}entry":
        return Sent(root, "", {})
    found: dict[str, list[str]] = {}
    for link in root.iterchildren(f"{_ATOM}link"):
        found.setdefault(link.get("rel", ""), []).append(links.path_of(link.get("href", "")))
    held = root.findall(f"{_ATOM}content/*")
    if len(held) > 1:
        raise Problem(400, f"line {root.sourceline}: an entry's content must be one element", element="content")
    return Sent(held[0] if held else None, " ".join(root.findtext(f"{_ATOM}title", "").split()), found)

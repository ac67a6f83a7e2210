"""Reading a feed as a client would, sharing no code with the server. Every one is validated on the way."""

import copy
import functools
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import xmlschema
from lxml import etree

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
NS = {"a": "http://www.w3.org/2005/Atom", "e": "http://naesb.org/espi", "c": "http://naesb.org/espi/customer"}
OPENSEARCH = "{http://a9.com/-/spec/opensearch/1.1/}"


class _Offline(etree.Resolver):
    def resolve(self, url, public_id, context):
        if url.endswith("/xml.xsd"):
            return self.resolve_filename(str(Path(xmlschema.__file__).parent / "schemas/XML/xml.xsd"), context)
        return None


@functools.cache
def schema_in(folder):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_Offline())
    imports = "".join(
        f'<import namespace="{NS[prefix]}" schemaLocation="{next(folder.glob(f"**/{name}*.xsd")).as_uri()}"/>'
        for prefix, name in (("a", "atom"), ("e", "espi"), ("c", "customer"))
    )
    return etree.XMLSchema(
        etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>', parser)
    )


def validate(root):
    schema_in(ROOT / "schemas").assertValid(root)
    if (SHARED / "schemas").is_dir():
        # Less the two things that we add.
        root = copy.deepcopy(root)
        for added in root.xpath("a:entry[a:content/e:Subscription]", namespaces=NS) + root.findall(OPENSEARCH + "*"):
            root.remove(added)
        if not root.xpath("a:content/e:Subscription", namespaces=NS):
            schema_in(SHARED / "schemas").assertValid(root)


class Reading(NamedTuple):
    start: int
    duration: int
    value: Decimal
    uom: int = 72
    flow: int = 1


_PARTS = [
    etree.XPath(f"e:IntervalReading/{part}/text()", namespaces=NS, smart_strings=False)
    for part in ("e:timePeriod/e:start", "e:timePeriod/e:duration", "e:value")
]


def _texts_of_readings(block):
    """A reading that lacks a part is an error."""
    readings = block.findall("e:IntervalReading", NS)
    return [texts for _, *texts in zip(readings, *(part(block) for part in _PARTS), strict=True)]


class Entry:
    def __init__(self, element):
        self.element = element
        self.content = element.find("a:content/*", NS)
        self.name = etree.QName(self.content).localname
        self.id, self.updated = element.findtext("a:id", None, NS), element.findtext("a:updated", None, NS)
        self.url, self.up = self.links("self")[0], self.links("up")[0]

    def links(self, rel):
        return self.element.xpath("a:link[@rel=$rel]/@href", rel=rel, namespaces=NS)

    def get(self, path):
        return self.content.findtext("/".join(f"{{*}}{name}" for name in path.split("/")))


class Feed:
    def __init__(self, body):
        self.body = body if isinstance(body, bytes) else body.encode()
        self.root = etree.fromstring(self.body)
        validate(self.root)
        self.entries = [Entry(each) for each in self.root.iter(f"{{{NS['a']}}}entry")]
        self.updated = self.root.findtext("a:updated", None, NS)

    def link(self, rel):
        return next(iter(self.root.xpath("a:link[@rel=$rel]/@href", rel=rel, namespaces=NS)), None)

    def named(self, name):
        return [each for each in self.entries if each.name == name]

    def one(self, name):
        [found] = self.named(name)
        return found

    def series(self):
        """For each MeterReading's address: its readings, joined by exact links."""
        types, found = {each.url: each for each in self.named("ReadingType")}, {}
        blocks = defaultdict(list)
        for block in self.named("IntervalBlock"):
            blocks[block.up].append(block)
        for series in self.named("MeterReading"):
            [described] = [types[href] for href in series.links("related") if href in types]
            scale, codes = (
                int(described.get("powerOfTenMultiplier")),
                (int(described.get("uom")), int(described.get("flowDirection"))),
            )
            found[series.url] = [
                Reading(int(start), int(duration), Decimal(value).scaleb(scale), *codes)
                for href in series.links("related")
                for block in blocks.pop(href, ())
                for start, duration, value in _texts_of_readings(block.content)
            ]
        assert not blocks, "a block has no MeterReading"
        return found

    @property
    def readings(self):
        return sorted(reading for series in self.series().values() for reading in series)

    @property
    def values(self):
        return [each.value for each in self.readings]

    def total(self, uom=72, flow=None):
        return sum(each.value for each in self.readings if each.uom == uom and flow in (None, each.flow))

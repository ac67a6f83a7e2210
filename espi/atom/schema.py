"""Our schemas: validating against them, and reading the structures that they declare."""

import threading
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree

from espi.resources import CUSTOMER, USAGE

ATOM = "http://www.w3.org/2005/Atom"
OPENSEARCH = "http://a9.com/-/spec/opensearch/1.1/"
NAMESPACES = {USAGE: "http://naesb.org/espi", CUSTOMER: "http://naesb.org/espi/customer"}
_XS = "{http://www.w3.org/2001/XMLSchema}"
_FILES = {ATOM: "atom.xsd", NAMESPACES[USAGE]: "espi.xsd", NAMESPACES[CUSTOMER]: "customer.xsd"}
# Inside the package in a wheel, beside it in a checkout.
FOLDER = next(path for up in (1, 2) if (path := Path(__file__).parents[up] / "schemas").is_dir())
# No entity is expanded and nothing is fetched, whoever wrote the document.
SAFE: dict[str, Any] = {"resolve_entities": False, "no_network": True, "load_dtd": False}
SAFE |= {"remove_comments": True, "remove_pis": True}

_local = threading.local()


class Invalid(Exception):
    pass


def validator() -> etree.XMLSchema:
    # One for each thread, since it keeps its last errors.
    if not hasattr(_local, "schema"):
        whole = etree.Element(f"{_XS}schema")
        for namespace, name in _FILES.items():
            etree.SubElement(whole, f"{_XS}import", namespace=namespace, schemaLocation=(FOLDER / name).as_uri())
        _local.schema = etree.XMLSchema(whole)
    return _local.schema


def parse(document: bytes) -> etree._Element:
    try:
        root = etree.fromstring(document, etree.XMLParser(**SAFE))
    except etree.XMLSyntaxError as error:
        raise Invalid(f"line {error.lineno}: not well-formed XML: {error.msg}") from error
    if root.getroottree().docinfo.doctype:
        raise Invalid("the document has a DOCTYPE; DTDs and entities are refused")
    return root


def errors(element: etree._Element) -> list[tuple[int, str]]:
    """Each breach of the schemas, with its line."""
    schema = validator()
    if schema.validate(element):
        return []
    found = []
    for error in schema.error_log:
        message = error.message
        for namespace in _FILES:
            message = message.replace(f"{{{namespace}}}", "")
        found.append((error.line, message))
    return found


def check(element: etree._Element) -> None:
    for line, message in errors(element):
        raise Invalid(f"line {line}: {message}")


class Child(NamedTuple):
    name: str
    type: str
    repeats: bool
    required: bool


class Value(NamedTuple):
    base: str
    facets: dict[str, str]
    codes: frozenset[str]


class Declared(NamedTuple):
    elements: dict[str, str]
    structures: dict[str, list[Child]]
    values: dict[str, Value]


@cache
def declared(family: str) -> Declared:
    root = etree.parse(FOLDER / _FILES[NAMESPACES[family]]).getroot()
    nodes = {node.attrib["name"]: node for node in root.iterchildren(f"{_XS}complexType", f"{_XS}simpleType")}

    def children(node: etree._Element) -> list[Child]:
        inherited = [each for base in node.iter(f"{_XS}extension") for each in children(nodes[base.attrib["base"]])]
        return inherited + [
            Child(each.attrib["name"], each.attrib["type"], "maxOccurs" in each.attrib, each.get("minOccurs") != "0")
            for each in node.iter(f"{_XS}element")
        ]

    def value(node: etree._Element) -> Value:
        restriction = next(node.iter(f"{_XS}restriction"))
        name = restriction.attrib["base"]
        base = value(nodes[name]) if name in nodes else Value(name, {}, frozenset())
        facets = {etree.QName(facet).localname: facet.attrib["value"] for facet in restriction}
        return Value(base.base, base.facets | facets, frozenset(node.findtext(f".//{_XS}appinfo", "").split()))

    return Declared(
        {node.attrib["name"]: node.attrib["type"] for node in root.iterchildren(f"{_XS}element")},
        {name: children(node) for name, node in nodes.items() if node.tag == f"{_XS}complexType"},
        {name: value(node) for name, node in nodes.items() if node.tag == f"{_XS}simpleType"},
    )

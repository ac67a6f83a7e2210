"""Any resource as XML and as plain data, by its declaration in the schema: read leniently, written strictly."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from lxml import etree

from espi import quantities
from espi.atom.schema import NAMESPACES, Child, Value, declared
from espi.resources import USAGE

Note = Callable[[str, etree._Element], None]

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RANGES = {
    "xs:unsignedByte": (0, 2**8 - 1),
    "xs:unsignedShort": (0, 2**16 - 1),
    "xs:unsignedInt": (0, 2**32 - 1),
    "xs:short": (-(2**15), 2**15 - 1),
    **dict.fromkeys(("xs:long", "xs:integer", "xs:unsignedLong"), (-(2**63), 2**63 - 1)),
}
# Left out without a word: the sender's own extensions, and links into the sender's system.
_PRIVATE = frozenset({"extension", "readingTypeRef"})
# What stands in for a required element that older schemas lacked. Item kind 10 is "information".
_STAND_INS = {"itemKind": 10, "note": "-"}
# As seconds this would be the year 5138, and as milliseconds 1973.
_MILLISECONDS_FROM = 10**11


def plain(text: str) -> str:
    """Text less the characters that XML and PostgreSQL cannot hold."""
    return _NOT_XML.sub("", text)


def local_name(element: etree._Element) -> str:
    return str(element.tag).rpartition("}")[2]


def namespace_of(element: etree._Element) -> str:
    # Not by QName, which raises where a namespace holds a brace.
    return str(element.tag).rpartition("}")[0].removeprefix("{")


def epoch(text: str) -> tuple[int, str | None]:
    """Whole epoch seconds, and what had to be mended to get them."""
    digits, exponent = quantities.parse(text)
    whole = digits * 10**exponent if exponent >= 0 else digits // 10**-exponent
    if abs(whole) >= _MILLISECONDS_FROM:
        return whole // 1000, "times in milliseconds were read as such"
    return whole, "fractions of a second were dropped from times" if exponent < 0 else None


def encode(name: str, data: Mapping[str, Any], family: str = USAGE) -> bytes:
    """The element, with its children in the schema's order. Empty values are left out unless required."""
    namespace = NAMESPACES[family]
    types = declared(family)

    def fill(parent: etree._Element, type_name: str, fields: Mapping[str, Any]) -> None:
        for child in types.structures[type_name]:
            given = fields.get(child.name)
            if given is None:
                continue
            for value in given if child.repeats else [given]:
                element = etree.SubElement(parent, f"{{{namespace}}}{child.name}")
                if child.type in types.structures:
                    fill(element, child.type, value)
                else:
                    element.text = str(value).lower() if isinstance(value, bool) else plain(str(value))
                if not (child.required or element.text or len(element)):
                    parent.remove(element)

    root = etree.Element(f"{{{namespace}}}{name}", nsmap={family: namespace})
    fill(root, types.elements[name], data)
    return etree.tostring(root, encoding="utf-8")


@cache
def _children(family: str, type_name: str) -> dict[str, Child]:
    return {child.name.lower(): child for child in declared(family).structures[type_name]}


def decode(element: etree._Element, name: str, family: str = USAGE, note: Note = lambda *_: None) -> dict[str, Any]:
    """The element as data that `encode` turns into valid XML. Whatever is mended or left out is noted."""
    types = declared(family)

    def structure(parent: etree._Element, type_name: str) -> dict[str, Any]:
        known = _children(family, type_name)
        fields: dict[str, Any] = {}
        for node in parent.iterchildren("*"):
            child = known.get(local_name(node).lower())
            if not child:
                note(f"the unknown element {local_name(node)} in {local_name(parent)} was left out", node)
            elif child.name not in _PRIVATE and (value := read(node, child)) is not None:
                if child.repeats:
                    fields.setdefault(child.name, []).append(value)
                elif fields.setdefault(child.name, value) != value:
                    note(f"a second {child.name} in {local_name(parent)} was left out", node)
        return fields

    def read(node: etree._Element, child: Child) -> Any:
        if child.type not in types.structures:
            text = (node.text or "").strip()
            try:
                return _value(text, child, types.values.get(child.type), lambda why: note(why, node)) if text else None
            except ValueError as error:
                note(f"{child.name} was left out: {error}", node)
                return None
        fields = structure(node, child.type)
        for missing in types.structures[child.type] if fields else ():
            if missing.required and missing.name not in fields:
                if missing.name not in _STAND_INS:
                    note(f"{child.name} has no {missing.name} and was left out", node)
                    return None
                note(f"{child.name} has no {missing.name}; {_STAND_INS[missing.name]!r} stands in", node)
                fields[missing.name] = _STAND_INS[missing.name]
        return fields or None

    return structure(element, types.elements[name])


def _value(text: str, child: Child, declared_as: Value | None, note: Callable[[str], None]) -> Any:
    base, facets, _ = declared_as or Value(child.type, {}, frozenset())
    if base in _RANGES:
        number, mended = (
            epoch(text) if child.type == "TimeType" else (quantities.rounded(*quantities.parse(text)), None)
        )
        if child.type != "TimeType" and quantities.parse(text)[1] < 0:
            mended = f"{child.name} must be a whole number and was rounded"
        if mended:
            note(mended)
        low, high = _RANGES[base]
        if not int(facets.get("minInclusive", low)) <= number <= int(facets.get("maxInclusive", high)):
            raise ValueError("it is out of range")
        return number
    if base == "xs:boolean":
        return text.lower() in ("true", "1")
    if base == "xs:hexBinary":
        if len(bytes.fromhex(text)) > int(facets["maxLength"]):
            raise ValueError("it is too long")
        return text.upper()
    if "pattern" in facets and not re.fullmatch(facets["pattern"], text):
        raise ValueError(f"it is none of {facets['pattern']}")
    if len(text) > (longest := int(facets.get("maxLength", len(text)))):
        note(f"{child.name} was cut to {longest} characters")
    return text[:longest]

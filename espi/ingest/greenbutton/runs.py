"""The quick way: readings that differ in nothing but their whole numbers are taken from the text before it is parsed.

Each run leaves one marked element and its line ends behind, so the parser still judges where it stands.
"""

import re
import secrets
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy
from lxml import etree

from espi.series import LINE, Readings

_OPENING = re.compile(r"<(\w+:)?IntervalReading>")
_PLACES = {
    "IntervalReading": {"value", "cost", "consumptionTier", "tou", "cpp", "timePeriod", "ReadingQuality"},
    "timePeriod": {"start", "duration"},
    "ReadingQuality": {"quality"},
}
_DIGITS = b"-0123456789"
_VARYING = _DIGITS + b" \t"
_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ONLY_DIGITS = bytes(byte if byte in _DIGITS else 32 for byte in range(256))
_CLOSING = b"</IntervalReading>"


@lru_cache(maxsize=64)
def _columns(shape: bytes) -> list[str] | None:
    """The names of the numbers in a reading of this shape, if it holds the standard's elements once and no more."""
    try:
        nodes = list(etree.fromstring(shape).iter()) if re.fullmatch(rb"(</?[A-Za-z]+>\n*)+", shape) else []
    except etree.XMLSyntaxError:
        return None
    names = [str(node.tag) for node in nodes]
    in_place = all(child.tag in _PLACES.get(str(node.tag), ()) for node in nodes for child in node)
    if not in_place or len(set(names)) < len(names) or not {"value", "start", "duration"} <= set(names):
        return None
    return [name for name in names if name not in _PLACES]


def _alike(text: bytes, line: int) -> Readings | None:
    shapes = text.translate(None, _VARYING)
    shape = shapes[: shapes.find(_CLOSING) + len(_CLOSING)]
    following = shapes.find(b"<", len(shape))
    unit = shapes[:following] if following > 0 else shape
    count = (len(shapes) - len(shape)) // len(unit) + 1
    names = _columns(shape)
    if not names or shapes != unit * (count - 1) + shape or unit[len(shape) :].strip(b"\n"):
        return None
    # Each number stands alone before its closing tag, and is too short to be milliseconds.
    masked = text.translate(_AS_ZEROS)
    if b"0" * 12 in masked or (b"-" in masked and masked.count(b"-") != masked.count(b">-0")):
        return None
    numbers = numpy.fromstring(text.translate(_ONLY_DIGITS), numpy.int64, sep=" ")
    if len(numbers) != count * len(names) or any(masked.count(f"0</{name}>".encode()) != count for name in names):
        return None
    columns: dict[str, Any] = {name: numbers[place :: len(names)].tolist() for place, name in enumerate(names)}
    for name in columns.keys() & {"quality", "consumptionTier", "tou", "cpp"}:
        if not 0 <= min(columns[name]) <= max(columns[name]) < 2**15:
            return None
    if "quality" in columns:
        columns["quality"] = list(zip(columns["quality"]))
    step = unit.count(b"\n")
    columns[LINE] = range(line, line + count * step, step) if step else [line] * count
    return Readings(columns.pop("start"), columns.pop("duration"), columns.pop("value"), 0, columns)


class Runs:
    def __init__(self) -> None:
        # Random, so that no file can hold it.
        self.mark = f"run-{secrets.token_hex(8)}"
        self.taken: dict[str, Readings] = {}
        self.count = 0
        self.line = 1

    def pop(self, element: etree._Element) -> Readings | None:
        return self.taken.pop(element.get(self.mark, ""), None)

    def without(self, text: Iterable[str]) -> Iterator[str]:
        rest = ""
        for block in text:
            # A reading that the block cuts in two waits for the next.
            block = rest + block
            cut = block.rfind("<", 0, max(block.rfind("IntervalReading>", max(len(block) - 1000, 0)), 0))
            cut = len(block) if cut < 0 or block[cut + 1] == "/" else cut
            block, rest = block[:cut], block[cut:]
            yield "".join(self.pieces(block))
        yield rest

    def pieces(self, block: str) -> Iterator[str]:
        done = 0
        while found := _OPENING.search(block, done):
            prefix = found[1] or ""
            start = found.start()
            closing = f"</{prefix}IntervalReading>"
            limit = block.find("IntervalBlock>", start)
            end = block.rfind(closing, start, len(block) if limit < 0 else limit) + len(closing)
            if end < len(closing):
                break
            self.line += block.count("\n", done, start)
            run = block[start:end]
            lines = run.count("\n")
            bare = run.replace(f"<{prefix}", "<").replace(f"</{prefix}", "</") if prefix else run
            if readings := _alike(bare.encode(errors="replace"), self.line):
                self.count += 1
                self.taken[str(self.count)] = readings
                run = f'<{prefix}IntervalReading {self.mark}="{self.count}"/>' + "\n" * lines
            yield block[done:start] + run
            self.line += lines
            done = end
        self.line += block.count("\n", done)
        yield block[done:]

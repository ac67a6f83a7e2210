"""Numbers as tables spell them, read exactly."""

import re
from collections.abc import Iterable

from espi import codes, quantities

BLANKS = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "na", "#n/a", "null", "none", "nan", "\\n", "missing"})
BLANKS |= {"---", "?", "n.a.", "n/d", "nodata", "no data", "no read", "no reading", "no value", "not read", "pending"}
BLANKS |= {
    "unavailable",
    "not available",
    "data not available",
    "data unavailable",
    "no data available",
    "missing data",
}
_AROUND = re.compile(r"^(?:[a-z]{0,2}[$€£]|usd|cad|eur|gbp) ?| ?(?:[$€£]|usd|cad|eur|gbp)$")
_GROUPED = {
    "point": re.compile(r"(\d{1,3}(,\d\d)*([, '\u2019]\d{3})+|\d*)(\.\d*)?(e[+-]?\d+)?", re.A),
    "comma": re.compile(r"(\d{1,3}([. '\u2019]\d{3})+|\d*)(,\d*)?(e[+-]?\d+)?", re.A),
}
# What a float can hold. Digits beyond are its noise, as in 0.30000000000000004.
_NOISE = re.compile(r"0{6}\d{1,3}$|9{6}\d{1,3}$")


class NeedsMark(Exception):
    """A comma or a point here could mark decimals or thousands."""


def _bare(text: str) -> tuple[str, str]:
    """The sign, and the number without its sign, brackets or currency."""
    text = text.replace("\u2212", "-")
    is_negative = text.startswith("-") or text.endswith("-") or (text.startswith("(") and text.endswith(")"))
    if is_negative:
        text = text[1:-1] if text.startswith("(") else text.strip("-")
    text = _AROUND.sub("", text)
    if text.startswith("-") and not is_negative:
        is_negative = True
        text = text[1:]
    return "-" if is_negative else "", text.removeprefix("+").strip()


def without_unit(text: str) -> tuple[str, str]:
    """A cell such as "1.2 kWh" as its number and its unit."""
    found = re.fullmatch(r"(.*\d) ?([a-z][a-z ]*[3\u00b3]?)", text)
    return (found[1], found[2]) if found and codes.unit_named(found[2]) else (text, "")


def number(text: str, mark: str) -> tuple[int, int] | None:
    """The digits and exponent of a cleaned, lower-case cell; None for a blank. Raises ValueError."""
    if text in BLANKS:
        return None
    sign, bare = _bare(text)
    if not mark and "," in bare:
        raise NeedsMark
    if not _GROUPED[mark or "point"].fullmatch(bare) or (bare.startswith("0") and not _fits(bare, mark or "point")):
        raise ValueError
    kept = "," if mark == "comma" else "."
    digits, exponent = quantities.parse(sign + re.sub(rf"[^\de+{kept}-]", "", bare).replace(",", "."))
    if abs(digits) >= 10**15 and exponent < 0 and _NOISE.search(str(digits)):
        extra = len(str(abs(digits))) - 14
        return quantities.parse(quantities.text(quantities.rounded(digits, -extra), exponent + extra))
    return digits, exponent


def _fits(bare: str, mark: str) -> bool:
    grouping = "," if mark == "point" else "."
    return bool(_GROUPED[mark].fullmatch(bare)) and not (bare.startswith("0") and grouping in bare)


class Marks:
    """The decimal marks that all the numbers seen so far allow."""

    def __init__(self) -> None:
        self.possible = ["point", "comma"]
        self.example: tuple[str, int] | None = None
        self.has_plain = False

    def see(self, texts: Iterable[tuple[str, int]]) -> None:
        for text, line in texts:
            bare = _bare(without_unit(text)[0])[1]
            if "," in bare or "." in bare:
                self.possible = [mark for mark in self.possible if _fits(bare, mark)] or self.possible
                self.example = self.example or (text, line)
            elif bare.isdecimal() and len(bare.lstrip("0")) > 1:
                self.has_plain = True

    def settled(self, separator: str) -> str | None:
        if len(self.possible) == 1 or not self.example:
            return self.possible[0]
        # Every marked number is like 1.234 or 1,234.
        if "." in self.example[0]:
            return None if separator == ";" and self.has_plain else "point"
        return "comma" if separator == ";" and not self.has_plain else None

"""Exact decimal numbers, as an integer and a power of ten."""

import re

_NUMBER = re.compile(r"([+-]?)(\d{0,40})(?:\.(\d{0,40}))?(?:[eE]([+-]?\d{1,2}))?", re.ASCII)


def parse(text: str) -> tuple[int, int]:
    """The digits and the exponent of a decimal number, without needless zeros after the point."""
    found = _NUMBER.fullmatch(text.strip())
    sign, whole, fraction, exponent = found.groups("") if found else ("", "", "", "")
    if not (whole or fraction):
        raise ValueError(f"{text.strip()[:40]!r} is not a number")
    fraction = fraction.rstrip("0")
    return int(f"{sign}0{whole}{fraction}"), int(exponent or 0) - len(fraction)


def rounded(digits: int, exponent: int) -> int:
    """The nearest whole number, halves away from zero."""
    if exponent >= 0:
        return digits * 10**exponent
    whole = (abs(digits) + 5 * 10 ** (-exponent - 1)) // 10**-exponent
    return whole if digits >= 0 else -whole


def text(digits: int, exponent: int) -> str:
    if exponent >= 0:
        return str(digits * 10**exponent)
    padded = str(abs(digits)).rjust(1 - exponent, "0")
    return f"{'-' if digits < 0 else ''}{padded[:exponent]}.{padded[exponent:]}".rstrip("0").rstrip(".")

"""Checks on the addresses that a third party gives."""

import ipaddress
import re
from urllib.parse import urlsplit

from django.core.exceptions import ValidationError


def _parts(address: str) -> tuple[str, str]:
    try:
        parts = urlsplit(address)
        usable = parts.port != 0 and parts.username is None and "#" not in address
    except ValueError:
        usable = False
    if not re.match("https?://", address):
        raise ValidationError(f"{address[:80]!r} is not an http or https address: it must begin with https://")
    if not usable or not re.fullmatch(r"https?://[\w\[][\w.~:/?\[\]@!$&'()*+,;=%-]{0,1000}", address, re.A):
        raise ValidationError(f"{address[:80]!r} is not an http or https address without a login or a fragment")
    if not re.fullmatch(r"[\w.:-]+", parts.hostname or "") or re.search(r"%(?![0-9A-Fa-f]{2})", address):
        raise ValidationError(f"{address[:80]!r} is not a well-formed address")
    if re.search(r"[\[\]]", parts.path + parts.query):
        raise ValidationError(f"{address[:80]!r} has brackets that are not percent-encoded")
    return parts.scheme, parts.hostname or ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def for_browsers(address: str) -> None:
    scheme, host = _parts(address)
    if scheme != "https" and not is_loopback(host):
        raise ValidationError(f"{address[:80]!r} must use https, unless it is on loopback")


def for_deliveries(address: str) -> None:
    """Where it leads is judged at each delivery, by the sender."""
    _parts(address)

"""Addresses and ids. Every link is made from the one base URL, since clients compare them as strings."""

import hashlib
import re
from urllib.parse import urlsplit

from django.conf import settings

ROOT = "espi/1_1/resource/"
# The namespace of our version 5 ids. Changing it would change every id.
_NAMESPACE = bytes.fromhex("7c0e5a6b1f3d4c829a47d15be0c39f24")
# RFC 9562 fixes the two high bits of this digit.
_VARIANTS = {f"{digit:x}": "89ab"[digit & 3] for digit in range(16)}


def url(path: str) -> str:
    return f"{settings.CUSTODIAN_BASE_URL}/{ROOT}{path}"


def path_of(href: str) -> str:
    """Anyone's link, less what varies between its spellings: the host, the prefix and the outer slashes."""
    href = href.strip()
    if "://" in href:
        try:
            href = urlsplit(href).path
        except ValueError:
            return href
    return re.sub(r"^.*?espi/1_1/resource/", "", href).strip("/")


def atom_id(path: str) -> str:
    """A version 5 UUID of the path alone, so that ids outlast a move to another host."""
    digest = hashlib.sha1(_NAMESPACE + path.encode(), usedforsecurity=False).hexdigest()
    variant = _VARIANTS[digest[16]]
    return f"urn:uuid:{digest[:8]}-{digest[8:12]}-5{digest[13:16]}-{variant}{digest[17:20]}-{digest[20:32]}"


def type_of(path: str) -> str:
    if path.startswith("Batch/") or path == "Batch":
        return "espi-feed/Batch"
    above, _, last = path.rpartition("/")
    if path.count("/") % 2:
        return f"espi-entry/{above.rpartition('/')[2]}"
    return f"espi-feed/{last}"

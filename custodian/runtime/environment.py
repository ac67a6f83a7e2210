"""Reading settings from the environment. A bad one is refused with what to set."""

import ipaddress
import os
import re
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from django.core.exceptions import ImproperlyConfigured
from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict

from custodian.runtime import home
from espi import codes, localtime

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
# For each process, however many threads it has.
DATABASE_CONNECTIONS = 10
# The seconds that a thread waits while all are busy.
DATABASE_PATIENCE = 20


def text(name: str, default: str = "", pattern: str = ".*", wanted: str = "one line of text") -> str:
    value = os.environ.get(name, "").strip() or default
    if value != default and not re.fullmatch(pattern, value):
        raise ImproperlyConfigured(f"{name} is {value!r}; set it to {wanted}")
    return value


def switch(name: str) -> bool:
    return text(name, "off", "(?i)1|0|on|off|true|false|yes|no", "on or off").lower() in ("1", "on", "true", "yes")


def number(name: str, default: int) -> int:
    return int(text(name, str(default), r"[1-9]\d{0,5}", "a whole number above 0"))


def file(name: str) -> str:
    if (path := text(name)) and not (Path(path).is_file() and os.access(path, os.R_OK)):
        raise ImproperlyConfigured(f"{name} is {path!r}; set it to a file that can be read")
    return path


def image(name: str) -> str:
    text(name, "", r"(?i).*\.(svg|png|jpe?g|gif|webp|avif|ico)", "an SVG, PNG, JPEG, GIF or WebP file")
    return file(name)


def base_url() -> str:
    pattern = r"https?://([A-Za-z0-9.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?/?"
    wanted = "an address with no path, such as https://greenbutton.example.com"
    return text("CUSTODIAN_BASE_URL", "http://127.0.0.1:8000", pattern, wanted).rstrip("/")


def time_zone() -> str:
    try:
        return localtime.zone_named(name) if (name := text("CUSTODIAN_TIME_ZONE")) else "UTC"
    except localtime.UnknownZone as error:
        raise ImproperlyConfigured(f"CUSTODIAN_TIME_ZONE: {error}") from None


def currency(name: str) -> str:
    known = sorted(codes.CURRENCIES)
    return text(name, "", "(?i)" + "|".join(known), f"a code that ESPI knows: {', '.join(known)}").upper()


def networks(name: str) -> list[Network]:
    try:
        found = [ipaddress.ip_network(part.strip(), strict=False) for part in text(name).split(",") if part.strip()]
    except ValueError as error:
        raise ImproperlyConfigured(f"{name}: {error}; set it to CIDRs such as 10.1.0.0/16,127.0.0.1/32") from None
    if any(network.prefixlen == 0 for network in found):
        raise ImproperlyConfigured(f"{name} trusts every address; set it to your own networks only")
    return found


def rate(name: str, default: str) -> tuple[int, int] | None:
    """A number of requests, and the seconds in which they may come."""
    pattern = r"(?i)off|[1-9]\d{0,8}/(s|sec|second|m|min|minute|h|hour|d|day)"
    count, _, unit = text(name, default, pattern, "a rate such as 50/s or 1000/m, or off").lower().partition("/")
    return (int(count), {"s": 1, "m": 60, "h": 3600, "d": 86400}[unit[0]]) if unit else None


def key(name: str, file_name: str) -> str:
    if given := os.environ.get(name, "").strip():
        if len(given) < 32 or len(set(given)) < 8:
            raise ImproperlyConfigured(f"{name} is too weak; set it to the output of: openssl rand -hex 32")
        return given
    # With no database there is nothing to protect, and no reason to write to the home.
    return home.key(file_name) if os.environ.get("DATABASE_URL") else secrets.token_urlsafe(48)


def database() -> dict[str, Any]:
    url = os.environ.get("DATABASE_URL") or "postgresql://unset@%2Fnonexistent/unset"
    try:
        given = conninfo_to_dict(url) if url.startswith(("postgres://", "postgresql://")) else {}
    except ProgrammingError:
        given = {}
    if not given.get("dbname"):
        raise ImproperlyConfigured("DATABASE_URL cannot be read; set it like postgresql://user:password@host:5432/name")
    parts = {"NAME": "dbname", "USER": "user", "PASSWORD": "password", "HOST": "host", "PORT": "port"}
    named = {setting: given.pop(part, "") for setting, part in parts.items()}
    patience = {"connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 30_000}
    pool = {
        "min_size": 1,
        "max_size": DATABASE_CONNECTIONS,
        "max_lifetime": 1800,
        "timeout": DATABASE_PATIENCE,
        # No backoff: after a failure to connect, the next request tries again.
        "reconnect_timeout": 0,
    }
    options = patience | given | {"prepare_threshold": 1, "pool": pool}
    return {"ENGINE": "custodian.runtime.postgresql", **named, "OPTIONS": options}


def redis_url() -> str:
    url = os.environ.get("REDIS_URL") or "unix:///nonexistent"
    if not re.fullmatch(r"(rediss?|unix)://\S+", url):
        raise ImproperlyConfigured("REDIS_URL cannot be read; set it like redis://host:6379/0")
    return url


def mail() -> dict[str, Any]:
    if not (url := os.environ.get("CUSTODIAN_SMTP_URL", "").strip()):
        return {"EMAIL_BACKEND": "custodian.runtime.mail.FolderBackend"}
    try:
        parts = urlsplit(url)
        port = parts.port or {"smtp": 25, "smtp+tls": 587, "smtps": 465}[parts.scheme]
        if not parts.hostname or parts.scheme not in ("smtp", "smtp+tls", "smtps"):
            raise ValueError
    except (ValueError, KeyError):
        raise ImproperlyConfigured(
            "CUSTODIAN_SMTP_URL cannot be read; set it like smtp+tls://user:password@host"
        ) from None
    if parts.password and parts.scheme == "smtp":
        raise ImproperlyConfigured(
            "CUSTODIAN_SMTP_URL would send its password in the clear; use smtp+tls:// or smtps://"
        )
    return {
        "EMAIL_HOST": parts.hostname,
        "EMAIL_PORT": port,
        "EMAIL_HOST_USER": unquote(parts.username or ""),
        "EMAIL_HOST_PASSWORD": unquote(parts.password or ""),
        "EMAIL_USE_TLS": parts.scheme == "smtp+tls",
        "EMAIL_USE_SSL": parts.scheme == "smtps",
    }


def single_sign_on() -> list[dict[str, Any]]:
    pattern = r"https://\S+|http://(127\.0\.0\.1|localhost)(:\d+)?(/\S*)?"
    url = text("CUSTODIAN_SSO_URL", "", pattern, "the provider's https address")
    client_id = text("CUSTODIAN_SSO_CLIENT_ID")
    secret = text("CUSTODIAN_SSO_SECRET")
    if not (url or client_id or secret):
        return []
    if not (url and client_id and secret):
        raise ImproperlyConfigured(
            "set all of CUSTODIAN_SSO_URL, CUSTODIAN_SSO_CLIENT_ID and CUSTODIAN_SSO_SECRET, or none"
        )
    settings = {"server_url": url.rstrip("/"), "oauth_pkce_enabled": True}
    return [{"provider_id": "sso", "name": "SSO", "client_id": client_id, "secret": secret, "settings": settings}]


def _luminance(hex_colour: str) -> float:
    """WCAG's relative luminance."""
    channels = (byte / 255 for byte in bytes.fromhex(hex_colour.removeprefix("#")))
    red, green, blue = (each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in channels)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def colour(name: str, default: str) -> str:
    value = text(name, default, r"#[0-9a-fA-F]{6}", "a colour such as #0b6b45")
    # WCAG's least contrast for text, against the page's own off-white.
    if 0.97 / (_luminance(value) + 0.05) < 4.5:
        raise ImproperlyConfigured(f"{name} is {value}, too light for text to be read on or in; set a darker colour")
    return value

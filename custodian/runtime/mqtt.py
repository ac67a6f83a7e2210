"""Which MQTT broker there is, if any, from the environment. A bad choice is refused with what to set."""

import hmac
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from django.core.exceptions import ImproperlyConfigured

from custodian.runtime import environment as env
from oauth.addresses import is_loopback

_HOST_AND_PORT = r"(\[[0-9a-fA-F:]+\]|[\w.-]+):([1-9]\d{0,4})"
_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    # Where we publish, and as whom.
    host: str
    port: int
    is_tls: bool
    username: str
    password: str = field(repr=False)
    # What clients are told.
    public_url: str
    # For the embedded one: the host that it listens on, and its certificate and key.
    listens_on: str = ""
    certificate: str = ""
    # For the utility's own: whether we keep its clients' accounts.
    keeps_accounts: bool = False

    @property
    def is_embedded(self) -> bool:
        return bool(self.listens_on)

    @property
    def address(self) -> str:
        return _url(self.host, self.port, is_tls=self.is_tls)


def _url(host: str, port: int, *, is_tls: bool) -> str:
    bracketed = f"[{host}]" if ":" in host else host
    return f"{'mqtts' if is_tls else 'mqtt'}://{bracketed}:{port}"


def from_environment(base_url: str, key: str) -> Broker | None:
    bind = env.text("CUSTODIAN_MQTT_BIND", "", _HOST_AND_PORT, "HOST:PORT, such as 0.0.0.0:8883")
    url = env.text("MQTT_URL")
    if bind and url:
        raise ImproperlyConfigured("set CUSTODIAN_MQTT_BIND for the embedded broker or MQTT_URL for your own, not both")
    if bind:
        return _embedded(bind, urlsplit(base_url).hostname or "", key)
    return _external(url) if url else None


def _public_url() -> str:
    name = "CUSTODIAN_MQTT_PUBLIC_URL"
    url = env.text(name, "", rf"mqtts?://{_HOST_AND_PORT}", "an address such as mqtts://mqtt.example.com:8883")
    if url.startswith("mqtt:") and not is_loopback(urlsplit(url).hostname or ""):
        raise ImproperlyConfigured(f"{name} would have clients send their tokens in the clear; use mqtts://")
    return url


def _embedded(bind: str, our_host: str, key: str) -> Broker:
    written, _, digits = bind.rpartition(":")
    host = written.strip("[]")
    port = int(digits)
    if port > 65535:
        raise ImproperlyConfigured(f"CUSTODIAN_MQTT_BIND is {bind!r}; its port must be at most 65535")
    certificate = env.file("CUSTODIAN_MQTT_CERTIFICATE")
    if not (certificate or is_loopback(host)):
        raise ImproperlyConfigured(
            f"an MQTT broker on {host} needs TLS; "
            "set CUSTODIAN_MQTT_CERTIFICATE to a PEM file with its certificate and unencrypted key"
        )
    is_tls = bool(certificate)
    return Broker(
        host=_EVERYWHERE.get(host, host),
        port=port,
        is_tls=is_tls,
        username="custodian",
        password=hmac.digest(key.encode(), b"mqtt publisher", "sha256").hex(),
        public_url=_public_url() or _url(host if is_loopback(host) else our_host, port, is_tls=is_tls),
        listens_on=host,
        certificate=certificate,
    )


def _external(url: str) -> Broker:
    try:
        parts = urlsplit(url)
        usual_port = _USUAL_PORTS[parts.scheme]
        port = parts.port or usual_port
        if not re.fullmatch(r"[\w.:-]+", host := parts.hostname or "") or parts.path.strip("/"):
            raise ValueError
    except (ValueError, KeyError):
        raise ImproperlyConfigured("MQTT_URL cannot be read; set it like mqtts://user:password@host:8883") from None
    is_tls = parts.scheme == "mqtts"
    if not (is_loopback(host) or (is_tls and parts.username)):
        raise ImproperlyConfigured(
            "a broker outside loopback needs TLS and a sign-in; set MQTT_URL like mqtts://user:password@host:8883"
        )
    wanted = env.text("CUSTODIAN_MQTT_ACCOUNTS", "on", "on|off", "on or off")
    return Broker(
        host=host,
        port=port,
        is_tls=is_tls,
        username=unquote(parts.username or ""),
        password=unquote(parts.password or ""),
        public_url=_public_url() or _url(host, port, is_tls=is_tls),
        keeps_accounts=wanted == "on" and bool(parts.username),
    )

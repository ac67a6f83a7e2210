"""The one way out to a third party's server.

HTTPS only, no redirect, no proxy, no private address unless it is trusted, and one deadline for all of it.
The name is resolved once, and the address that was checked is the one dialled.
"""

import ipaddress
import secrets
import select
import socket
import ssl
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from custodian.delivery import framing

DEADLINE = 15.0
REPLY_BYTES = 64 * 1024
# IPv6 prefixes that carry an IPv4 address, or that Python takes for global.
_TUNNELS = tuple(map(ipaddress.ip_network, ("::/96", "64:ff9b::/32", "2001::/23", "2002::/16", "fec0::/10")))
_SPECIAL = tuple(map(ipaddress.ip_network, ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32")))


class Failed(Exception):
    """Its message is for the third party, and says what to mend."""


class Unresolved(Failed):
    pass


class Reply(NamedTuple):
    status: int
    body: bytes
    retry_after: float

    @property
    def refusal(self) -> str:
        """Empty if the message was accepted."""
        if 200 <= self.status < 300:
            return ""
        moved = "; redirects are not followed" if 300 <= self.status < 400 else ""
        return f"the receiver answered {self.status}{moved}"


def check(text: str, *, is_https: bool) -> None:
    address = ipaddress.ip_address(text.partition("%")[0])
    address = getattr(address, "ipv4_mapped", None) or address
    if any(address in network for network in settings.CUSTODIAN_TRUSTED_NETWORKS):
        return
    if (
        not address.is_global
        or address.is_multicast
        or address.is_reserved
        or any(address in n for n in _TUNNELS + _SPECIAL)
    ):
        raise Failed("the address is private or reserved, and this server does not send there")
    if not is_https:
        raise Failed("the address must use https")


@cache
def _tls(ca_bundle: str, certificate: str) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if ca_bundle:
        context.load_verify_locations(ca_bundle)
    if certificate:
        # Without a password, OpenSSL would ask the terminal for one.
        context.load_cert_chain(certificate, password="")
    return context


def check_certificates() -> None:
    for name, files, wanted in (
        ("CUSTODIAN_CA_BUNDLE", (settings.CUSTODIAN_CA_BUNDLE, ""), "certificates"),
        (
            "CUSTODIAN_CLIENT_CERTIFICATE",
            ("", settings.CUSTODIAN_CLIENT_CERTIFICATE),
            "a certificate and unencrypted key",
        ),
    ):
        try:
            _tls(*files)
        except OSError as error:
            raise ImproperlyConfigured(f"{name} cannot be used; set it to a PEM file with {wanted}") from error


def _resolve(host: str, port: int, seconds: float) -> list[Any]:
    """In a thread of its own, since the resolver has no timeout."""
    answer: Future[list[Any]] = Future()

    def ask() -> None:
        try:
            answer.set_result(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except (OSError, UnicodeError):
            answer.set_exception(Unresolved("the host name does not resolve"))

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


class Line:
    """A connection to one address, kept open between messages."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.parts = urlsplit(url)
        self.socket: socket.socket | None = None
        self.bytes_left = 0
        self.deadline = 0.0

    def left(self) -> float:
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return seconds

    def timed(self) -> Any:
        assert self.socket
        self.socket.settimeout(self.left())
        return self.socket

    def begin(self) -> None:
        """Starts the clock of one attempt."""
        self.deadline = time.monotonic() + DEADLINE

    def is_open(self) -> bool:
        if self.socket:
            watch = select.poll()
            watch.register(self.socket, select.POLLIN)
            if watch.poll(0) and not self.has_only_tickets():
                self.close()
        return self.socket is not None

    def vetted(self) -> list[Any]:
        """Where its name leads now, if this server may send to all of that."""
        is_https = self.parts.scheme == "https"
        try:
            found = _resolve(self.parts.hostname or "", self.parts.port or (443 if is_https else 80), self.left())
        except TimeoutError as error:
            raise Unresolved(f"no answer within {DEADLINE:g} seconds") from error
        for *_, address in found:
            check(address[0], is_https=is_https)
        return found

    def guard(self) -> None:
        """For a new address. A name that leads nowhere yet may pass, since it is vetted again before every message."""
        try:
            self.vetted()
        except Unresolved:
            if self.parts.scheme != "https":
                raise Failed("the address must use https") from None

    def has_only_tickets(self) -> bool:
        """TLS 1.3 sends them after the handshake. Anything else on an idle connection means that it is over."""
        if not isinstance(self.socket, ssl.SSLSocket):
            return False
        self.socket.settimeout(0)
        try:
            self.socket.recv(1)
        except OSError as error:
            return isinstance(error, ssl.SSLWantReadError)
        return False

    def open(self) -> None:
        if self.is_open():
            return
        try:
            self.dial(self.vetted())
            if self.parts.scheme == "https":
                context = _tls(settings.CUSTODIAN_CA_BUNDLE, settings.CUSTODIAN_CLIENT_CERTIFICATE)
                self.socket = context.wrap_socket(self.timed(), server_hostname=self.parts.hostname)
        except OSError as error:
            raise self.failure(error) from error

    def dial(self, found: list[Any]) -> None:
        for place, (family, kind, protocol, _, address) in enumerate(found):
            try:
                self.socket = socket.socket(family, kind, protocol)
                self.socket.settimeout(self.left() / min(len(found) - place, 3))
                self.socket.connect(address)
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return
            except OSError:
                self.close()
                if place == len(found) - 1:
                    raise

    def request(self, method: str, headers: Mapping[str, str], body: bytes = b"", query: str = "") -> Reply:
        self.open()
        query = "&".join(filter(None, (self.parts.query, query)))
        target = (self.parts.path or "/") + (f"?{query}" if query else "")
        fields = {"Host": self.parts.netloc, "User-Agent": "espi-custodian", **headers}
        self.bytes_left = 2 * REPLY_BYTES
        reply = framing.Incoming()
        try:
            self.write(framing.request(method, target, fields, body))
            while not reply.is_over and len(reply.body) <= REPLY_BYTES:
                reply.feed(self.read())
        except (OSError, framing.NotHttp, Failed) as error:
            # Once there is a status, it has said what matters.
            if not reply.status:
                raise self.failure(error) from error
        is_buffered = isinstance(self.socket, ssl.SSLSocket) and self.socket.pending()
        if is_buffered or not reply.is_clean:
            self.close()
        return Reply(reply.status, reply.body[:REPLY_BYTES], _seconds(reply.retry_after.decode("latin-1")))

    def challenge(self, headers: Mapping[str, str]) -> None:
        """Fails unless the receiver shows that it expects to hear from us."""
        word = secrets.token_hex(16)
        reply = self.request("GET", headers, query=f"echo={word}")
        if reply.status != 200 or reply.body.strip() != word.encode():
            raise Failed("the address is not proven yours: answer GET ?echo=WORD with 200 and WORD as the body")

    def write(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            unsent = unsent[self.timed().send(unsent[:65536]) :]

    def read(self) -> bytes:
        """A peer that drips bytes meets the deadline, and a flood the cap."""
        if self.bytes_left <= 0:
            raise Failed("the reply is too large")
        data: bytes = self.timed().recv(REPLY_BYTES)
        if not data:
            raise ConnectionResetError
        self.bytes_left -= len(data)
        return data

    def failure(self, error: Exception) -> Failed:
        self.close()
        match error:
            case Failed():
                return error
            case TimeoutError():
                return Failed(f"no answer within {DEADLINE:g} seconds")
            case ssl.SSLCertVerificationError():
                return Failed(f"the certificate is not trusted: {error.verify_message}")
            case ssl.SSLError():
                return Failed(f"TLS failed: {error.reason}")
            case ConnectionRefusedError():
                return Failed("the connection was refused")
        return Failed("the connection broke" if isinstance(error, OSError) else "the reply is not HTTP")

    def close(self) -> None:
        if self.socket:
            self.socket.close()
            self.socket = None


def _seconds(retry_after: str) -> float:
    if not retry_after or (retry_after.isascii() and retry_after.isdecimal()):
        return float(retry_after[:12] or 0)
    try:
        moment = parsedate_to_datetime(retry_after)
        return max((moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds(), 0)
    except (ValueError, OverflowError):
        return 0

"""The transport to the MQTT broker in the settings. A message is sent once the broker has acknowledged all of it."""

import select
import socket
import ssl
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from django.conf import settings

from custodian.delivery import sender
from custodian.delivery.transports import Transport, Undeliverable
from custodian.runtime.mqtt import Broker
from espi.models.base import new_public_id

_AT_LEAST_ONCE = 1
# Publications that may await acknowledgement, unless the broker asks for fewer.
_WINDOW = 500
_UNSUPPORTED_VERSION = 132
# In bytes. The embedded broker takes no more, and another may say that it takes less.
LARGEST_PACKET = 8 * 2**20
# The most that a packet holds beside its topic and its payload.
_FRAMING = 10


class Publication(NamedTuple):
    topic: str
    payload: bytes

    @property
    def size(self) -> int:
        return len(self.topic.encode()) + len(self.payload) + _FRAMING


def configured() -> Broker:
    """For code that runs only where there is a broker."""
    if not settings.MQTT:
        raise sender.Failed("no MQTT broker is configured")
    return settings.MQTT


def _tls() -> ssl.SSLContext:
    if not configured().certificate:
        context = ssl.create_default_context()
        if settings.CUSTODIAN_CA_BUNDLE:
            context.load_verify_locations(settings.CUSTODIAN_CA_BUNDLE)
        return context
    # The embedded broker is dialled where it listens, not by its name, so its one certificate is all that we trust.
    with open(configured().certificate) as file:
        chain = file.read()
    start = chain.index(ssl.PEM_HEADER)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_verify_locations(cadata=chain[start : chain.index(ssl.PEM_FOOTER, start) + len(ssl.PEM_FOOTER)])
    return context


class Mqtt(Transport):
    """The broker is the utility's own choice, so the address guard does not apply."""

    def __init__(self, patience: float = sender.DEADLINE) -> None:
        self.patience = patience
        self.deadline = 0.0
        self.client: Any = None
        self.window = _WINDOW
        self.largest_packet = LARGEST_PACKET
        # The reason codes that the broker has answered with, and the payloads that it has passed on.
        self.answers: list[Any] = []
        self.heard: list[bytes] = []

    def open(self, address: str) -> None:
        self.deadline = time.monotonic() + self.patience
        if self.client:
            return
        # Only under version 5 does a broker say that it has refused a publication. The embedded one refuses us none.
        answer = self.connect(version_5=not configured().is_embedded)
        if answer == _UNSUPPORTED_VERSION:
            self.close()
            answer = self.connect(version_5=False)
        if answer.is_failure:
            raise self.failure(f"the broker refused our sign-in: {answer}")

    def connect(self, *, version_5: bool) -> Any:
        # Only a worker that has something to publish pays for this import.
        from paho.mqtt import client as paho
        from paho.mqtt.enums import CallbackAPIVersion

        broker = configured()
        client: Any = paho.Client(
            CallbackAPIVersion.VERSION2,
            f"custodian-{new_public_id()[:13]}",
            protocol=paho.MQTTv5 if version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        self.client = client
        client.on_connect = self.connected
        client.on_publish = lambda client, data, packet, reason, properties: self.answers.append(reason)
        client.on_subscribe = lambda client, data, packet, reasons, properties: self.answers.extend(reasons)
        client.on_message = lambda client, data, message: self.heard.append(bytes(message.payload))
        client.max_inflight_messages = 0
        client.connect_timeout = min(self.patience, 5)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        self.answers.clear()
        try:
            if broker.is_tls:
                client.tls_set_context(_tls())
            # Paho also waits this long for a TLS handshake.
            client.connect(broker.host, broker.port, keepalive=int(2 * self.patience))
        except ssl.SSLCertVerificationError as error:
            raise self.failure(f"the broker's certificate is not trusted: {error.verify_message}") from error
        except OSError as error:
            raise self.failure(f"the broker cannot be reached ({type(error).__name__})") from error
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wait_until(lambda: self.answers)
        return self.answers[0]

    def connected(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        self.window = min(getattr(properties, "ReceiveMaximum", _WINDOW), _WINDOW)
        self.largest_packet = min(getattr(properties, "MaximumPacketSize", LARGEST_PACKET), LARGEST_PACKET)
        self.answers.append(reason)

    def wait_until(self, condition: Callable[[], Any]) -> None:
        """Paho's own loop uses `select`, which fails in a process that has over 1,024 files open."""
        while not condition():
            line = self.client.socket()
            left = self.deadline - time.monotonic()
            if not line:
                raise self.failure("the connection to the broker broke")
            if left <= 0:
                raise self.failure(f"the broker did not answer within {self.patience:g} seconds")
            if not (isinstance(line, ssl.SSLSocket) and line.pending()):
                watch = select.poll()
                watch.register(line, select.POLLIN | (select.POLLOUT if self.client.want_write() else 0))
                watch.poll(left * 1000)
            self.client.loop_read()
            self.client.loop_write()

    def check_answers(self, what: str) -> None:
        if refusals := [reason for reason in self.answers if reason.is_failure]:
            raise self.failure(f"the broker refused {what}: {refusals[0]}")

    def send(self, message: Sequence[Publication], headers: Mapping[str, str]) -> None:
        # A broker hangs up on one that is too large. Tried for ever, it would hold up all that follow it.
        fitting = [each for each in message if each.size <= self.largest_packet]
        self.answers.clear()
        for sent, publication in enumerate(fitting):
            self.wait_until(lambda sent=sent: sent - len(self.answers) < self.window)  # type: ignore[misc]
            self.client.publish(*publication, qos=_AT_LEAST_ONCE)
        self.wait_until(lambda: len(self.answers) >= len(fitting))
        self.check_answers("a message")
        if len(fitting) < len(message):
            raise Undeliverable(f"it is larger than the broker takes, which is {self.largest_packet:,} bytes")

    def ask(self, question: Publication, answer_topic: str, mark: bytes) -> bytes:
        """Gives the first message on that topic that holds the mark."""
        self.answers.clear()
        self.client.subscribe(answer_topic, _AT_LEAST_ONCE)
        self.wait_until(lambda: self.answers)
        self.check_answers("a subscription")
        self.send([question], {})
        self.wait_until(lambda: any(mark in each for each in self.heard))
        return next(each for each in self.heard if mark in each)

    def failure(self, said: str) -> sender.Failed:
        self.close()
        return sender.Failed(said)

    def close(self) -> None:
        if self.client and (line := self.client.socket()):
            self.client.disconnect()
            line.close()
        self.client = None

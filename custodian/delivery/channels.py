"""What a door tells the outbox about one kind of endpoint. `OUTBOX_CHANNELS` names a channel for each kind."""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from http import HTTPStatus
from typing import Any, NamedTuple

from django.conf import settings
from django.utils.module_loading import import_string

from custodian.delivery import signing, transports
from custodian.delivery.sender import Reply


class NotOwed(Exception):
    """The message is dropped. The text says why, to the third party."""


class NotYet(Exception):
    """The message waits for the next sweep, and no try is counted."""


class Message(NamedTuple):
    content_type: str
    body: bytes
    # An `outbox.Owed` that must not arrive before this one has.
    sequel: Any = None


class Channel:
    """As it stands, it sends stored bodies over HTTP to the endpoint's own address, signed by Standard Webhooks.

    A job is a `leases.Claim`, unless `prepare` makes something of the door's own with the same first fields.
    """

    label: Any = ""
    # The words for each of its topics.
    topics: Mapping[str, Any] = {}
    # These wait while the application is on hold.
    data_topics: frozenset[str] = frozenset()
    transport: type[transports.Transport] = transports.Http
    # Whether `build` knows the topic `test`.
    takes_tests = False
    # Messages that disclose nothing may be claimed many at a time, on consent as it stood a moment ago.
    is_batched = False
    # Its endpoints are many, and are owed the same thing at once, so `crowd` serves them together. They are asked
    # for no proof, and their jobs are plain claims.
    is_crowd = False
    # For a receiver that is the utility's own: the seconds between tries, which never run out.
    steady_retry: float | None = None

    def address(self, endpoint: Any) -> str:
        return endpoint.url

    def implied(self, application: Any) -> bool:
        """Whether a registration has an endpoint of this kind before anything has been owed to it."""
        return False

    def prepare(self, claims: list[Any]) -> list[Any]:
        """Reads whatever the door needs to know of these, all at once."""
        return claims

    def check(self, job: Any, *, at: datetime) -> None:
        """Raises NotOwed if the reason for the message has gone. Nothing has been dialled yet."""

    def is_proven(self, job: Any) -> bool:
        """False to have the address answer an echo challenge first."""
        return True

    def proved(self, job: Any) -> None:
        """The address has answered the challenge."""

    def build(self, job: Any, *, at: datetime) -> Any:
        """What the transport sends. The connection is open by now, so this is the last look at consent."""
        return Message(job.content_type, job.body)

    def build_all(self, jobs: list[Any], *, at: datetime) -> list[Any]:
        """For a crowd, whose jobs share one look at consent: each one's message, or a NotOwed."""
        return [self.build(job, at=at) for job in jobs]

    def sign(self, job: Any, message: Any, *, at: datetime) -> dict[str, str]:
        webhook_id = f"msg_{job.public_id}"
        secrets = {"current": job.secret, "previous": job.previous_secret}
        headers = signing.headers(webhook_id, message.body, rotated_at=job.rotated_at, at=at, **secrets)
        return headers | {"Correlation-ID": webhook_id}

    def refused(self, endpoint: Any, reply: Reply, *, at: datetime) -> str | None:
        """The receiver did not accept a message, which will be tried again. Gives any reason to pause."""
        return "it answered 410 Gone" if reply.status == HTTPStatus.GONE else None


@cache
def _channel(name: str) -> Channel:
    return import_string(name)()


def of(kind: str) -> Channel:
    return _channel(settings.OUTBOX_CHANNELS[kind])


def by_kind() -> dict[str, Channel]:
    return {kind: of(kind) for kind in settings.OUTBOX_CHANNELS}

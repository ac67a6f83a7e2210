"""What a protocol brings to tokens and consent: its scope grammar, and its plain words.

Each door subclasses `Door`, and is listed in the setting `CUSTODIAN_DOORS`, so that this package imports none.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from django.conf import settings
from django.utils.module_loading import import_string

from espi.kinds import Kind
from oauth.scope import ESPI as ESPI
from oauth.scope import BadScope as BadScope

if TYPE_CHECKING:
    from oauth.consent import Terms
    from oauth.models import Application, Authorization, Disclosure

# The personal details that belong to one meter's tenancy, and all of them.
METER_DETAILS = frozenset({Kind.AGREEMENT, Kind.SERVICE_ADDRESS, Kind.SUPPLIER, Kind.METER_NUMBER, Kind.PROGRAMS})
PERSONAL_DETAILS = METER_DETAILS | {Kind.NAME, Kind.CONTACT, Kind.ACCOUNT}


class Scope(Protocol):
    """A scope in one door's grammar. `str` gives its text, and two that mean the same are equal."""

    @property
    def door(self) -> str: ...

    @property
    def kinds(self) -> frozenset[Kind]:
        """The kinds of a customer's data that it opens."""


@dataclass(frozen=True)
class Choice:
    """Something that a customer can share or withhold, as the consent page and the receipts word it."""

    name: str
    label: Any
    # The data that it is about, if any. The page leaves out a choice that the customer's meters cannot have.
    kinds: frozenset[Kind] = frozenset()

    @property
    def is_personal(self) -> bool:
        return bool(self.kinds & PERSONAL_DETAILS)


@dataclass(frozen=True)
class Wishes:
    """What a request says of time. A grammar with no words for it asks for all the past, and no end."""

    history_length: int | None = None
    ends: int | None = None


@dataclass(frozen=True)
class ClientToken:
    """What `client_credentials` yields."""

    scope: str
    # One of `AccessToken.Kind`.
    kind: str = "client"
    # More keys for the token response.
    beside: Mapping[str, str] = field(default_factory=dict)
    # Another key under which the response repeats the token.
    repeated_as: str = ""


ScopeT = TypeVar("ScopeT", bound=Scope)


class Door(ABC, Generic[ScopeT]):
    """A door that takes no consents needs only `parse` and `client_token`."""

    # Stored on tokens, consents and machine clients. At most 16 letters.
    name: str
    # The roles that its machine clients may have.
    roles: tuple[str, ...] = ()
    # If not, its tokens are looked up by a much cheaper query.
    takes_consents = True
    # For the server's metadata.
    scopes_supported: tuple[str, ...] = ()

    # The grammar

    @abstractmethod
    def parse(self, text: str) -> ScopeT:
        """Reads a scope as it is stored, or raises BadScope. Each request does this, so cache what is slow."""

    def parse_request(self, text: str) -> ScopeT:
        """Reads the scope of a new request."""
        return self.parse(text)

    def recognises(self, text: str) -> bool:
        """Whether a third party that sends this scope means this door. What no door recognises is ESPI's."""
        return False

    def is_within(self, scope: ScopeT, other: ScopeT) -> bool:
        """Whether it allows nothing that the other does not."""
        return scope == other

    def may_repeat(self, asked: ScopeT, first: ScopeT) -> bool:
        """Whether a refresh may name this scope, under a consent that began with a request for `first`."""
        return self.is_within(asked, first)

    # Consent

    def offer(self, application: "Application", requested: ScopeT) -> ScopeT:
        """What a request comes to. The ceiling that staff set for an application holds at every door."""
        if not self.choices(requested):
            raise BadScope("the scope names nothing that a customer can agree to")
        if application.allowed_scope and not requested.kinds <= application.allowed.kinds:
            raise BadScope("the scope opens more than this application may ask for")
        return requested

    def wishes(self, requested: ScopeT) -> Wishes:
        return Wishes()

    def choices(self, scope: ScopeT) -> list[Choice]:
        """All that the scope allows, in plain words."""
        return []

    def without(self, scope: ScopeT, withheld: Collection[str]) -> ScopeT:
        """Less the choices of those names, and less whatever then has nothing to stand on. Never wider."""
        raise NotImplementedError

    def stated(self, authorization: "Authorization", terms: "Terms") -> str:
        """The scope to store for these terms, and to give in the token response. At most 256 characters."""
        return str(terms.scope)

    def on_grant(self, authorization: "Authorization") -> None:
        """Makes the door's own rows for a new consent, in its transaction."""

    def disclosed(self, disclosure: "Disclosure") -> list[str]:
        """What went, in plain words for the customer's log."""
        return [disclosure.resource]

    def advice_on_series(self, scope: ScopeT) -> str:
        """For a developer whose scope opens none of the series that the shared meters have."""
        return ""

    # Tokens

    def client_token(self, application: "Application", requested: ScopeT) -> ClientToken:
        """For `client_credentials`, or raises BadScope. A machine client's rights follow from its `role`."""
        raise BadScope("a token of this scope needs a customer's consent")

    def on_client_token(self, application: "Application", token: str) -> None:
        """Such a token has been stored. It is kept only as a checksum, so this is the one sight of it."""

    def beside_token(self, authorization: "Authorization") -> Mapping[str, str]:
        """More keys for a consent's token response. It runs at each refresh, so it makes no query."""
        return {}


@cache
def _load(paths: tuple[str, ...]) -> dict[str, Door[Any]]:
    doors = [import_string(path)() for path in paths]
    return {door.name: door for door in doors}


def installed() -> Mapping[str, Door[Any]]:
    return _load(tuple(settings.CUSTODIAN_DOORS))


def named(name: str) -> Door[Any]:
    return installed()[name]


def addressed(application: "Application", text: str) -> Door[Any]:
    """The door that a client means by a scope. A machine client has only its own."""
    if application.is_machine:
        return named(application.door)
    for door in installed().values():
        if door.recognises(text):
            return door
    return named(ESPI)


def read_request(application: "Application", text: str) -> Scope:
    return addressed(application, text).parse_request(text)

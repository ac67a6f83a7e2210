"""Client secrets that were brought from another system, and may be weak.

Any plain hash of a weak secret, however slow, can be tried against a dictionary. So its SHA-256 is kept only encrypted,
under a key that is not in the database, and the toolkit's own hash is of a random secret that nobody was given.
"""

import base64
import contextlib
import hmac
from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import unquote_plus

from oauth import secrets
from oauth.models import Application


class Presented(NamedTuple):
    client_id: str
    # What the secret may be.
    spellings: tuple[str, ...]


def presented(request: Any) -> Presented:
    """The credentials in an oauthlib request."""
    scheme, _, encoded = request.headers.get("HTTP_AUTHORIZATION", "").partition(" ")
    if scheme == "Basic":
        with contextlib.suppress(ValueError):
            client_id, secret = base64.b64decode(encoded).decode().split(":", 1)
            # RFC 6749, 2.3.1 has a + or % encoded first, and many clients do not.
            return Presented(unquote_plus(client_id), (secret, unquote_plus(secret)))
    return Presented(request.client_id or "", (request.client_secret or "",))


def checksum_of(application: Application) -> str:
    """The SHA-256 of its present secret, whether imported or ours."""
    if application.encrypted_imported_checksum:
        return secrets.decrypt(application.encrypted_imported_checksum)
    return secrets.checksum(secrets.decrypt(application.encrypted_client_secret))


def accept(application: Application, spellings: Iterable[str]) -> bool:
    """Whether one is its secret. One that came only as a hash is then kept, since its registration must state it."""
    checksum = checksum_of(application)
    for secret in spellings:
        if not hmac.compare_digest(secrets.checksum(secret), checksum):
            continue
        if not secrets.decrypt(application.encrypted_client_secret):
            unreplaced = Application.objects.filter(pk=application.pk).exclude(encrypted_imported_checksum="")
            unreplaced.update(encrypted_client_secret=secrets.encrypt(secret))
        return True
    return False

"""Limits on guessing at an imported client secret. Ours are too long to guess, and are not counted.

Wrong secrets count against the address that sent them, and against all strangers together. The real client passes
strangers by: it calls from an address that has had the secret right before, or it holds a refresh token.
"""

from typing import NamedTuple

from django.core.cache import cache
from oauthlib.common import Request

from custodian.web.attempts import Limit, one_at_a_time
from espi.localtime import DAY, HOUR
from oauth import secrets, server
from oauth.models import Application, RefreshToken

_BY_ONE = Limit("wrong-secret", most=10, seconds=HOUR // 4)
_BY_MANY = Limit("wrong-secrets", most=50, seconds=HOUR)
_ADDRESS_KNOWN_FOR = 90 * DAY


class TooMany(Exception):
    def __init__(self, seconds: int) -> None:
        self.seconds = seconds


class _Count(NamedTuple):
    limit: Limit
    who: str


def _of_address(client: Application, address: str, *, is_known: bool) -> list[_Count]:
    by_address = [_Count(_BY_ONE, f"{client.pk}:{address}")]
    return by_address if is_known else [*by_address, _Count(_BY_MANY, f"{client.pk}:strangers")]


def _of_token(client: Application, asked: Request) -> list[_Count]:
    """None unless the request has one of the client's refresh tokens."""
    held = RefreshToken.objects.filter(application=client, token_checksum=secrets.checksum(asked.refresh_token or ""))
    if token := held.first():
        # An imported token may be guessed too, so all their holders share a limit.
        return [_Count(_BY_ONE, f"{client.pk}:token:{token.pk}"), _Count(_BY_MANY, f"{client.pk}:holders")]
    return []


def _wait_for(counts: list[_Count]) -> int:
    return max(count.limit.wait_for(count.who) for count in counts)


class _Verdict(NamedTuple):
    is_right: bool
    # The seconds to wait, if the request is refused as one too many.
    wait: int = 0


def _judge(client: Application, asked: Request, address: str) -> _Verdict:
    known_key = f"client-address:{client.pk}:{address}"
    is_known = bool(cache.get(known_key))
    counts = _of_address(client, address, is_known=is_known)
    if wait := _wait_for(counts):
        counts = _of_token(client, asked)
        if not counts or _wait_for(counts):
            return _Verdict(is_right=False, wait=wait)
    if not server.validator.authenticate_client(asked):
        for count in counts:
            count.limit.allows(count.who)
        # The wait is as without a token, or the answer would let tokens be guessed at without any limit.
        return _Verdict(is_right=False, wait=wait)
    if not is_known:
        cache.set(known_key, True, _ADDRESS_KNOWN_FOR)
    return _Verdict(is_right=True)


def authenticate(asked: Request, address: str) -> bool:
    """Whether the client's credentials are right. Beyond the limit they are not looked at."""
    client = server.validator.imported_client(asked)
    if not client:
        return server.validator.authenticate_client(asked)
    with one_at_a_time(f"secret-of:{client.pk}"):
        verdict = _judge(client, asked, address)
    if verdict.wait:
        raise TooMany(verdict.wait)
    return verdict.is_right

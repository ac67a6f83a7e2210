"""Issuing tokens. Each names the one door that it opens, and holds its scope."""

from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction

from espi import sql
from oauth import doors, secrets
from oauth.models import AccessToken, Application, Authorization, Grant, RefreshToken

LIFETIME = 3600
NEVER = datetime(9000, 1, 1, tzinfo=UTC)
# ESPI's fixed labels for the two tokens that a third party holds in its own name.
CLIENT_SCOPE = "FB=34_35"
REGISTRATION_SCOPE = "FB=36_40"

_SAVE_ACCESS = f"""
    INSERT INTO oauth_accesstoken
        (token_checksum, application_id, authorization_id, door, scope, expires, created, updated,
         kind, token, name, resource)
    VALUES (%s, %s, %s, %s, %s, %s, %s, %s, '{AccessToken.Kind.ACCESS}', '', '', '[]')
    ON CONFLICT (authorization_id) DO UPDATE SET token_checksum = excluded.token_checksum,
        expires = excluded.expires, scope = excluded.scope, updated = excluded.updated"""


class WrongDoor(Exception):
    pass


def save_access(authorization: Authorization, token: str, *, at: datetime) -> int:
    """Stores an authorization's access token in place of its last, and gives the seconds that it lasts."""
    lasts = LIFETIME
    if authorization.ends_at:
        lasts = min(lasts, int((authorization.ends_at - at).total_seconds()) + 1)
    owners = (authorization.application_id, authorization.pk)
    opens = (authorization.door, authorization.scope)
    sql.rows(_SAVE_ACCESS, secrets.checksum(token), *owners, *opens, at + timedelta(seconds=lasts), at, at)
    return lasts


def save_refresh(authorization: Authorization, token: str) -> None:
    RefreshToken.objects.create(
        authorization=authorization, application_id=authorization.application_id, token_checksum=secrets.checksum(token)
    )


def described(authorization: Authorization) -> dict[str, str]:
    """What a token response says of the consent that it rests on."""
    return {"scope": authorization.scope, **doors.named(authorization.door).beside_token(authorization)}


def issue_for(authorization: Authorization, *, at: datetime) -> dict[str, Any]:
    """The token response for a consent that was given without a browser."""
    access_token = secrets.new_token()
    refresh_token = secrets.new_token()
    with transaction.atomic():
        lasts = save_access(authorization, access_token, at=at)
        save_refresh(authorization, refresh_token)
    return {
        "access_token": access_token,
        "token_type": "Bearer",
        "expires_in": lasts,
        "refresh_token": refresh_token,
        **described(authorization),
    }


def issue(
    kind: str,
    *,
    application: Application | None = None,
    name: str = "",
    expires: datetime = NEVER,
    token: str = "",
    door: str = doors.ESPI,
    scope: str = "",
) -> str:
    """A token of any kind that rests on no consent."""
    if application and application.is_machine and door != application.door:
        raise WrongDoor(f"a machine client of the door {application.door} gets no token for {door}")
    token = token or secrets.new_token()
    AccessToken.objects.create(
        token_checksum=secrets.checksum(token),
        kind=kind,
        door=door,
        scope=scope,
        application=application,
        name=name,
        expires=expires,
    )
    return token


def clear_expired(*, at: datetime) -> int:
    codes, _ = Grant.objects.filter(expires__lt=at).delete()
    tokens, _ = AccessToken.objects.filter(expires__lt=at, authorization=None).delete()
    return codes + tokens

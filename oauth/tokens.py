"""Issuing tokens, and what a token response says beside them."""

from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction

from espi import sql
from espi.atom import links
from espi.kinds import Kind
from oauth import secrets
from oauth.models import AccessToken, Application, Authorization, Grant, RefreshToken

LIFETIME = 3600
NEVER = datetime(9000, 1, 1, tzinfo=UTC)
CLIENT_SCOPE, REGISTRATION_SCOPE = "FB=34_35", "FB=36_40"


def uris(authorization: Authorization) -> dict[str, str]:
    paths = {"resourceURI": "Batch/Subscription", "authorizationURI": "Authorization"}
    if Kind.CUSTOMER in authorization.granted.kinds:
        paths["customerResourceURI"] = "Batch/RetailCustomer"
    return {name: links.url(f"{path}/{authorization.public_id}") for name, path in paths.items()}


def client_uris(application: Application, kind: str) -> dict[str, str]:
    found = {"authorizationURI": links.url("Authorization")}
    if kind == AccessToken.Kind.REGISTRATION:
        return found | {"resourceURI": links.url(f"ApplicationInformation/{application.client_id}")}
    return found | {
        "resourceURI": links.url(f"Batch/Bulk/{application.client_id}"),
        "customerResourceURI": links.url(f"Batch/BulkRetailCustomerInfo/{application.client_id}"),
    }


def save_access(authorization: Authorization, token: str, *, at: datetime) -> int:
    """Stores an authorization's access token in place of its last, and gives the seconds that it lasts."""
    lasts = min(LIFETIME, int((authorization.ends_at - at).total_seconds()) + 1) if authorization.ends_at else LIFETIME
    query = """
        INSERT INTO oauth_accesstoken
            (token, token_checksum, application_id, authorization_id, expires, scope,
             created, updated, kind, name, resource)
        VALUES ('', %s, %s, %s, %s, %s, %s, %s, 'access', '', '[]')
        ON CONFLICT (authorization_id) DO UPDATE SET token_checksum = excluded.token_checksum,
            expires = excluded.expires, scope = excluded.scope, updated = excluded.updated"""
    owners = (authorization.application_id, authorization.pk)
    sql.rows(query, secrets.checksum(token), *owners, at + timedelta(seconds=lasts), authorization.scope, at, at)
    return lasts


def save_refresh(authorization: Authorization, token: str) -> None:
    RefreshToken.objects.create(
        authorization=authorization, application_id=authorization.application_id, token_checksum=secrets.checksum(token)
    )


def issue_for(authorization: Authorization, *, at: datetime) -> dict[str, Any]:
    """The token response for a consent that was given without a browser."""
    access, refresh = secrets.new_token(), secrets.new_token()
    with transaction.atomic():
        lasts = save_access(authorization, access, at=at)
        save_refresh(authorization, refresh)
    said = {"access_token": access, "token_type": "Bearer", "expires_in": lasts, "refresh_token": refresh}
    return said | {"scope": authorization.scope} | uris(authorization)


def issue(
    kind: str, *, application: Application | None = None, name: str = "", expires: datetime = NEVER, token: str = ""
) -> str:
    """A token of any kind that rests on no consent."""
    token = token or secrets.new_token()
    checksum = secrets.checksum(token)
    AccessToken.objects.create(kind=kind, application=application, name=name, expires=expires, token_checksum=checksum)
    return token


def clear_expired(*, at: datetime) -> int:
    codes, _ = Grant.objects.filter(expires__lt=at).delete()
    return codes + AccessToken.objects.filter(expires__lt=at, authorization=None).delete()[0]

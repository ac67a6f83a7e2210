"""The toolkit's validator, taught our doors, kinds of token and Authorization."""

import contextlib
import hmac
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from django.utils import timezone
from oauth2_provider.oauth2_validators import OAuth2Validator
from oauthlib.oauth2.rfc6749 import errors

from espi import sql
from oauth import access, consent, doors, imported_secrets, secrets, tokens
from oauth.models import AccessToken, Application, Authorization, Grant, RefreshToken

# Certification refuses a code of six minutes.
CODE_LIFETIME = timedelta(minutes=5)
# The view puts the verified client certificate's thumbprint among the headers under this name, which no header has.
THUMBPRINT = "custodian.thumbprint"
_FIELDS = ("id", "public_id", "former_id", "application_id", "door", "scope", "requested_scope", "ends_at")
# Locked, so that two exchanges of one code, or a refresh and a revocation, happen one after the other.
_LIVE = f"""
    SELECT {", ".join(f"z.{name}" for name in _FIELDS)}
    FROM oauth_authorization z JOIN oauth_application app ON app.id = z.application_id
    WHERE z.id = ({{}} AND application_id = %s) AND {access.IS_LIVE} FOR NO KEY UPDATE OF z"""
# Each is looked up within its application: two may have brought the same refresh token from other systems.
_BY_CODE = _LIVE.format("SELECT authorization_id FROM oauth_grant WHERE code = %s")
_BY_REFRESH_TOKEN = _LIVE.format("SELECT authorization_id FROM oauth_refreshtoken WHERE token_checksum = %s")


def _live(query: str, secret: str, client: Application) -> Authorization | None:
    rows = sql.rows(query, secrets.checksum(secret), client.pk, timezone.now())
    return Authorization(**dict(zip(_FIELDS, rows[0], strict=True))) if rows else None


@contextlib.contextmanager
def _refusing_bad_scope(request: Any) -> Iterator[None]:
    try:
        yield
    except doors.BadScope as error:
        raise errors.InvalidScopeError(description=str(error), request=request) from error


def _save_client_token(token: dict[str, Any], request: Any) -> None:
    granted: doors.ClientToken = request.client_token
    tokens.issue(
        granted.kind,
        application=request.client,
        expires=timezone.now() + timedelta(seconds=tokens.LIFETIME),
        token=token["access_token"],
        door=request.door,
        scope=granted.scope,
    )
    doors.named(request.door).on_client_token(request.client, token["access_token"])
    token.update(granted.beside, scope=granted.scope)
    if granted.repeated_as:
        token[granted.repeated_as] = token["access_token"]


def _save_consent_token(token: dict[str, Any], request: Any) -> None:
    authorization = request.authorization
    token["expires_in"] = tokens.save_access(authorization, token["access_token"], at=timezone.now())
    # The refresh token is never replaced, so that a lost reply cannot cost a consent.
    if request.grant_type == "refresh_token":
        token["refresh_token"] = request.refresh_token
    else:
        tokens.save_refresh(authorization, token["refresh_token"])
    token.update(tokens.described(authorization))


class Validator(OAuth2Validator):
    def client_authentication_required(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        return True

    def imported_client(self, request: Any) -> Application | None:
        """The application that the request names, if it still has the secret that it brought from another system."""
        client = self._load_application(imported_secrets.presented(request).client_id, request)
        return client if client and client.encrypted_imported_checksum else None

    def authenticate_client(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        if vars(request).get("authenticated"):
            return True
        named = request.client_id
        if imported := self.imported_client(request):
            is_right = imported_secrets.accept(imported, imported_secrets.presented(request).spellings)
        else:
            is_right = super().authenticate_client(request, *args, **kwargs)
        if not is_right or named not in (None, request.client.client_id):
            return False
        registered = request.client.certificate_thumbprint
        request.authenticated = not registered or hmac.compare_digest(registered, request.headers.get(THUMBPRINT, ""))
        return request.authenticated

    def validate_client_id(self, client_id: str, request: Any, *args: Any, **kwargs: Any) -> bool:
        """For the authorization endpoint, where a machine client is a stranger."""
        return super().validate_client_id(client_id, request, *args, **kwargs) and not request.client.is_machine

    def get_default_scopes(self, client_id: str, request: Any, *args: Any, **kwargs: Any) -> list[str]:
        return []

    def validate_scopes(
        self, client_id: str, texts: list[str], client: Any, request: Any, *args: Any, **kw: Any
    ) -> bool:
        text = " ".join(texts or ())
        door = doors.addressed(client, text)
        with _refusing_bad_scope(request):
            requested = door.parse_request(text)
            if request.grant_type == "client_credentials":
                request.door = door.name
                request.client_token = door.client_token(client, requested)
            else:
                door.offer(client, requested)
        return True

    def is_pkce_required(self, client_id: str, request: Any) -> bool:
        return False

    def save_authorization_code(
        self, client_id: str, code: dict[str, str], request: Any, *args: Any, **kw: Any
    ) -> None:
        Grant.objects.create(
            application=request.client,
            authorization=request.authorization,
            code=secrets.checksum(code["code"]),
            expires=timezone.now() + CODE_LIFETIME,
            redirect_uri=request.redirect_uri,
            redirect_uri_was_sent=not request.using_default_redirect_uri,
            code_challenge=request.code_challenge or "",
            code_challenge_method=request.code_challenge_method or "",
        )

    def validate_code(self, client_id: str, code: str, client: Any, request: Any, *args: Any, **kwargs: Any) -> bool:
        request.authorization = _live(_BY_CODE, code, client)
        # Read after the lock: the winner of a race has deleted it by then.
        request.grant = grant = Grant.objects.filter(code=secrets.checksum(code), expires__gt=timezone.now()).first()
        if not (request.authorization and grant):
            return False
        if grant.redirect_uri_was_sent and not request.redirect_uri:
            raise errors.InvalidRequestError(description="redirect_uri is missing", request=request)
        if request.redirect_uri not in (None, grant.redirect_uri):
            raise errors.InvalidGrantError(
                description="redirect_uri is not the one that was authorized", request=request
            )
        # RFC 9700, 4.8: else an attacker could strip the challenge from the request for the code.
        if request.code_verifier and not grant.code_challenge:
            raise errors.InvalidGrantError(description="a code_verifier came with no code_challenge", request=request)
        request.redirect_uri = grant.redirect_uri
        request.scopes = request.authorization.scope.split()
        return True

    def get_code_challenge(self, code: str, request: Any) -> str | None:
        return request.grant.code_challenge or None

    def get_code_challenge_method(self, code: str, request: Any) -> str | None:
        return request.grant.code_challenge_method or None

    def confirm_redirect_uri(
        self, client_id: str, code: str, uri: str, client: Any, request: Any, *a: Any, **k: Any
    ) -> bool:
        return uri == request.grant.redirect_uri

    def invalidate_authorization_code(self, client_id: str, code: str, request: Any, *args: Any, **kwargs: Any) -> None:
        request.grant.delete()

    def validate_refresh_token(self, refresh_token: str, client: Any, request: Any, *args: Any, **kwargs: Any) -> bool:
        request.authorization = _live(_BY_REFRESH_TOKEN, refresh_token, client)
        return request.authorization is not None

    def get_original_scopes(self, refresh_token: str, request: Any, *args: Any, **kwargs: Any) -> list[str]:
        return request.authorization.scope.split()

    def is_within_original_scope(self, texts: list[str], refresh_token: str, request: Any, *a: Any, **k: Any) -> bool:
        """A client may repeat a scope that the customer has since narrowed. The reply gives the scope as it is."""
        door = doors.named(request.authorization.door)
        with _refusing_bad_scope(request):
            asked = door.parse(" ".join(texts))
        if request.authorization.former_id:
            # What it first asked of the other system is not known.
            return True
        return door.may_repeat(asked, first=door.parse(request.authorization.requested_scope))

    def save_bearer_token(self, token: dict[str, Any], request: Any, *args: Any, **kwargs: Any) -> None:
        if request.grant_type == "client_credentials":
            _save_client_token(token, request)
        else:
            _save_consent_token(token, request)

    def revoke_token(self, token: str, token_type_hint: str, request: Any, *args: Any, **kwargs: Any) -> None:
        """RFC 7009. Giving up the refresh token gives up the consent; any other token goes alone."""
        theirs = {"token_checksum": secrets.checksum(token), "application": request.client}
        if refresh := RefreshToken.objects.filter(**theirs).first():
            consent.revoke(authorization=refresh.authorization, by=consent.By.THIRD_PARTY, at=timezone.now())
        else:
            AccessToken.objects.filter(**theirs).delete()

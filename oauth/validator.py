"""The toolkit's validator, taught ESPI's scopes, kinds of token and Authorization."""

import hmac
from datetime import timedelta
from typing import Any

from django.utils import timezone
from oauth2_provider.oauth2_validators import OAuth2Validator
from oauthlib.oauth2.rfc6749 import errors

from espi import sql
from oauth import access, consent, secrets, tokens
from oauth import scope as scopes
from oauth.models import AccessToken, Application, Authorization, Grant, RefreshToken

# Certification refuses a code of six minutes.
CODE_LIFETIME = timedelta(minutes=5)
# The view puts the verified client certificate's thumbprint among the headers under this name, which no header has.
THUMBPRINT = "custodian.thumbprint"
_FIELDS = ("id", "public_id", "application_id", "scope", "requested_scope", "ends_at")
# Locked, so that two exchanges of one code, or a refresh and a revocation, happen one after the other.
_LIVE = f"""
    SELECT {", ".join(f"z.{name}" for name in _FIELDS)}
    FROM oauth_authorization z JOIN oauth_application app ON app.id = z.application_id
    WHERE z.id = ({{}}) AND z.application_id = %s AND {access.IS_LIVE} FOR NO KEY UPDATE OF z"""
_BY_CODE = _LIVE.format("SELECT authorization_id FROM oauth_grant WHERE code = %s")
_BY_REFRESH_TOKEN = _LIVE.format("SELECT authorization_id FROM oauth_refreshtoken WHERE token_checksum = %s")


def _live(query: str, secret: str, client: Application) -> Authorization | None:
    rows = sql.rows(query, secrets.checksum(secret), client.pk, timezone.now())
    return Authorization(**dict(zip(_FIELDS, rows[0], strict=True))) if rows else None


def _parsed(texts: list[str] | None, request: Any) -> scopes.Scope:
    try:
        return scopes.parse(" ".join(texts or ()))
    except scopes.BadScope as error:
        raise errors.InvalidScopeError(description=str(error), request=request) from error


class Validator(OAuth2Validator):
    def client_authentication_required(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        return True

    def authenticate_client(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        if vars(request).get("authenticated"):
            return True
        named = request.client_id
        if not super().authenticate_client(request, *args, **kwargs) or named not in (None, request.client.client_id):
            return False
        registered = request.client.certificate_thumbprint
        request.authenticated = not registered or hmac.compare_digest(registered, request.headers.get(THUMBPRINT, ""))
        return request.authenticated

    def get_default_scopes(self, client_id: str, request: Any, *args: Any, **kwargs: Any) -> list[str]:
        return []

    def validate_scopes(
        self, client_id: str, texts: list[str], client: Any, request: Any, *args: Any, **kw: Any
    ) -> bool:
        requested = _parsed(texts, request)
        is_client = request.grant_type == "client_credentials"
        if is_client and not requested.blocks <= scopes.SUPPORTED | {34, 61, 62, 66}:
            return False
        try:
            consent.offer(client, requested)
        except scopes.BadScope as error:
            raise errors.InvalidScopeError(description=str(error), request=request) from error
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
        request.redirect_uri, request.scopes = grant.redirect_uri, [request.authorization.scope]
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
        return [request.authorization.scope]

    def is_within_original_scope(self, texts: list[str], refresh_token: str, request: Any, *a: Any, **k: Any) -> bool:
        """A client may repeat a scope that the customer has since narrowed. The reply gives the scope as it is."""
        asked, first = _parsed(texts, request), scopes.parse(request.authorization.requested_scope)
        reaches_further = first.history_length is not None and (asked.history_length or 0) > first.history_length
        return asked.blocks <= first.blocks | first.completed().blocks and not reaches_further

    def save_bearer_token(self, token: dict[str, Any], request: Any, *args: Any, **kwargs: Any) -> None:
        now = timezone.now()
        if request.grant_type == "client_credentials":
            is_registration = _parsed(request.scopes, request).blocks in ({36, 40}, {44})
            kind = AccessToken.Kind.REGISTRATION if is_registration else AccessToken.Kind.CLIENT
            expires = now + timedelta(seconds=tokens.LIFETIME)
            tokens.issue(kind, application=request.client, expires=expires, token=token["access_token"])
            token["scope"] = tokens.REGISTRATION_SCOPE if is_registration else tokens.CLIENT_SCOPE
            token |= tokens.client_uris(request.client, kind) | {f"{kind}_access_token": token["access_token"]}
            return
        authorization = request.authorization
        token["expires_in"] = tokens.save_access(authorization, token["access_token"], at=now)
        # The refresh token is never replaced, so that a lost reply cannot cost a consent.
        if request.grant_type == "refresh_token":
            token["refresh_token"] = request.refresh_token
        else:
            tokens.save_refresh(authorization, token["refresh_token"])
        token |= {"scope": authorization.scope} | tokens.uris(authorization)

    def revoke_token(self, token: str, token_type_hint: str, request: Any, *args: Any, **kwargs: Any) -> None:
        """RFC 7009. Giving up the refresh token gives up the consent; any other token goes alone."""
        theirs = {"token_checksum": secrets.checksum(token), "application": request.client}
        if refresh := RefreshToken.objects.filter(**theirs).first():
            consent.revoke(authorization=refresh.authorization, by=consent.By.THIRD_PARTY, at=timezone.now())
        AccessToken.objects.filter(**theirs).delete()

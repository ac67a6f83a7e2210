"""The OAuth 2.0 server, with three grants and no other."""

from oauthlib.oauth2 import (
    AuthorizationCodeGrant,
    AuthorizationEndpoint,
    BearerToken,
    ClientCredentialsGrant,
    RefreshTokenGrant,
)

from oauth import secrets, tokens
from oauth.validator import Validator

validator = Validator()
bearer = BearerToken(validator, secrets.new_token, tokens.LIFETIME)
_code = AuthorizationCodeGrant(validator)
GRANTS = {
    "authorization_code": _code,
    "client_credentials": ClientCredentialsGrant(validator),
    "refresh_token": RefreshTokenGrant(validator, issue_new_refresh_tokens=False),
}
authorization_endpoint = AuthorizationEndpoint("code", bearer, {"code": _code})

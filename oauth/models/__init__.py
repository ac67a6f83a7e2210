from oauth.models.applications import Application, ApplicationEvent
from oauth.models.authorizations import Authorization, AuthorizationEvent, Disclosure, Subscription
from oauth.models.tokens import AccessToken, Grant, IDToken, RefreshToken

__all__ = [
    "AccessToken",
    "Application",
    "ApplicationEvent",
    "Authorization",
    "AuthorizationEvent",
    "Disclosure",
    "Grant",
    "IDToken",
    "RefreshToken",
    "Subscription",
]

"""Middleware that only pages need. A door knows its caller by a token, never by a cookie, and sends no HTML."""

from typing import Any

from csp.middleware import CSPMiddleware
from django.contrib.auth.middleware import AuthenticationMiddleware
from django.contrib.messages.middleware import MessageMiddleware
from django.contrib.sessions.middleware import SessionMiddleware
from django.utils.deprecation import MiddlewareMixin

# For a browser that is led to open a door's answer.
_ALLOW_NOTHING = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"


class _PassedByDoors(MiddlewareMixin):
    def __call__(self, request: Any) -> Any:
        if request.door:
            return self.get_response(request)
        return super().__call__(request)


class Sessions(_PassedByDoors, SessionMiddleware):
    pass


class Logins(_PassedByDoors, AuthenticationMiddleware):
    pass


class Messages(_PassedByDoors, MessageMiddleware):
    pass


class ContentSecurityPolicy(CSPMiddleware):
    """The library builds its header anew for each answer, which shows in the rate of polls."""

    def __call__(self, request: Any) -> Any:
        if not request.door:
            return super().__call__(request)
        response: Any = self.get_response(request)
        response["Content-Security-Policy"] = _ALLOW_NOTHING
        return response

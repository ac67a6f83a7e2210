"""The first and last thing that happens to every request."""

import ipaddress
import logging
import re
import time
import uuid
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import InterfaceError, OperationalError
from django.http import HttpResponseBase

from custodian.monitoring import logs, traffic
from custodian.web import doors, errors, problems
from oauth import registry

log = logging.getLogger("custodian.request")
_SANE_ID = re.compile(r"[A-Za-z0-9][\w.:-]{0,127}", re.A)
# Clients add a prefix, double a slash or end with one, and do not all follow redirects.
ANY_PREFIX = r"(?:/(?!admin/)[\w-]+)?"
_OAUTH = re.compile(rf"{ANY_PREFIX}(/oauth/.*)")
_PROBED = ("/health/", "/metrics")
_UNCOUNTED = (*_PROBED, "/static/")


@lru_cache(maxsize=1024)
def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text.strip())
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _is_proxy(text: str) -> bool:
    address = _address(text)
    return address is not None and any(address in network for network in settings.CUSTODIAN_TRUSTED_PROXIES)


def _believe_proxy(request: Any) -> None:
    """Takes the client's address, scheme and certificate from a configured proxy, and from nobody else."""
    request.certificate_thumbprint = ""
    meta = request.META
    peer = meta.get("REMOTE_ADDR", "")
    from_proxy = _is_proxy(peer)
    if settings.SECURE_SSL_REDIRECT and (from_proxy or getattr(_address(peer), "is_loopback", False)):
        # Loopback crosses no network, so it is as private as TLS.
        meta["wsgi.url_scheme"] = "http" if meta.get("HTTP_X_FORWARDED_PROTO") == "http" else "https"
    if not from_proxy:
        return
    for hop in reversed(meta.get("HTTP_X_FORWARDED_FOR", "").split(",")):
        if _address(hop) and _is_proxy(meta["REMOTE_ADDR"]):
            meta["REMOTE_ADDR"] = hop.strip()
    if meta.get("HTTP_X_CLIENT_VERIFY") == "SUCCESS":
        try:
            request.certificate_thumbprint = registry.thumbprint(unquote(meta.get("HTTP_X_CLIENT_CERTIFICATE", "")))
        except ValidationError:
            log.warning("the proxy sent a client certificate that cannot be read")


def _find_door(request: Any) -> None:
    """Sets the request's `door`, which is None for OAuth and pages, its `traffic_label`, and the path to route."""
    request.door, path = doors.at(re.sub("//+", "/", request.path_info))
    if request.door:
        request.traffic_label = request.door.traffic_label
        request.path = request.path_info = path
    elif found := _OAUTH.fullmatch(path):
        request.traffic_label = "oauth"
        request.path = request.path_info = found[1].rstrip("/")
    else:
        request.traffic_label = "pages"


def _has_null(request: Any) -> bool:
    """PostgreSQL takes no NUL in text. OAuth's endpoints refuse one in their query in their own way."""
    if "\0" in request.path_info:
        return True
    return request.traffic_label != "oauth" and "%00" in request.META.get("QUERY_STRING", "")


class Edge:
    def __init__(self, get_response: Callable[[Any], HttpResponseBase]) -> None:
        self.get_response = get_response

    def __call__(self, request: Any) -> HttpResponseBase:
        began = time.perf_counter()
        sent = request.META.get("HTTP_CORRELATION_ID", "")
        request.correlation_id = sent if _SANE_ID.fullmatch(sent) else str(uuid.uuid4())
        logs.correlation_id.set(request.correlation_id)
        _believe_proxy(request)
        _find_door(request)
        request.application_id = None
        if request.path_info.startswith(_PROBED):
            # Probes and scrapers call a process by whatever name they know it, and get no link back.
            request.META["HTTP_HOST"] = "localhost"
        response = errors.bad_request(request) if _has_null(request) else self.get_response(request)
        response["Correlation-ID"] = request.correlation_id
        response.headers.setdefault("Cache-Control", "no-store")
        if not request.path_info.startswith(_UNCOUNTED):
            self.record(request, response.status_code, time.perf_counter() - began)
        return response

    def record(self, request: Any, status: int, seconds: float) -> None:
        # The route, never the path or the query: those hold ids, codes and keys.
        route = request.resolver_match.route if request.resolver_match else "unknown"
        about = (request.method, route, request.correlation_id)
        traffic.note(request.traffic_label, status, seconds, application_id=request.application_id, about=about)
        facts = {"method": request.method[:8], "route": route, "status": status, "ms": round(seconds * 1000, 1)}
        log.info("request", extra={"facts": facts | {"application": request.application_id}})

    def process_exception(self, request: Any, error: Exception) -> HttpResponseBase | None:
        if isinstance(error, OperationalError | InterfaceError):
            log.warning("the database is unavailable")
            return errors.unavailable(request)
        return problems.handle(error, {"request": request})

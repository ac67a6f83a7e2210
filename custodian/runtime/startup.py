"""What must hold before a command or the server touches the store."""

from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from custodian.runtime import schema
from oauth import secrets
from oauth.addresses import is_loopback
from oauth.models import Application


def migrate() -> None:
    """Brings the database up to this release."""
    with schema.locked():
        schema.bring_up_to_date()


def check_key() -> None:
    for stored in Application.objects.order_by("pk").values_list("encrypted_client_secret", flat=True)[:1]:
        secrets.decrypt(stored)


def check_exposure(host: str) -> None:
    """Refuses to carry tokens and meter data over a network in the clear."""
    base = urlsplit(settings.CUSTODIAN_BASE_URL)
    if base.scheme == "http" and not (is_loopback(base.hostname or "") and is_loopback(host)):
        raise ImproperlyConfigured("plain http is for loopback only; set CUSTODIAN_BASE_URL to an https address")
    if not is_loopback(host) and not settings.CUSTODIAN_TRUSTED_PROXIES:
        raise ImproperlyConfigured(
            f"a server on {host} needs a TLS proxy; set CUSTODIAN_TRUSTED_PROXIES to its address"
        )

"""What must hold before a command or the server touches the store."""

from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from espi import sql
from oauth import secrets
from oauth.addresses import is_loopback
from oauth.models import Application

_MIGRATION_LOCK = 0x45535001


def migrate() -> None:
    """Brings the database up to this release. Commands that start together take turns."""
    if connection.pg_version < 150000:  # type: ignore[attr-defined]
        raise ImproperlyConfigured("DATABASE_URL names a PostgreSQL older than 15")
    sql.rows("SELECT pg_advisory_lock(%s)", _MIGRATION_LOCK)
    try:
        executor = MigrationExecutor(connection)
        ours = [
            key for key in executor.loader.applied_migrations if key[0] in ("espi", "oauth", "custodian", "delivery")
        ]
        if any(key not in executor.loader.graph.nodes for key in ours):
            raise ImproperlyConfigured("the database was written by a later release; install that one")
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
    finally:
        sql.rows("SELECT pg_advisory_unlock(%s)", _MIGRATION_LOCK)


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

"""Bringing the database's tables to a given state."""

import contextlib
import os
import pkgutil
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from django.apps import apps
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from custodian.runtime import collector, steps
from custodian.runtime.migration_state import QuickState
from custodian.runtime.partitions import upkeep
from custodian.staff import roles
from espi import sql

# An app's label, and the name of one of its migrations.
Migration = tuple[str, str]

_LOCK = 0x45535001
_OLDEST_POSTGRESQL = 150000
_OUR_PACKAGES = ("espi", "oauth", "custodian")
_TOOLKIT = "oauth2_provider"


@contextlib.contextmanager
def locked() -> Iterator[None]:
    """Commands that start together take turns. The holder may take it again."""
    if connection.pg_version < _OLDEST_POSTGRESQL:  # type: ignore[attr-defined]
        raise ImproperlyConfigured("DATABASE_URL names a PostgreSQL older than 15")
    if not sql.value("SELECT pg_try_advisory_lock(%s)", _LOCK):
        steps.begin("Waiting for another command to prepare the database")
        sql.rows("SELECT pg_advisory_lock(%s)", _LOCK)
    try:
        yield
    finally:
        sql.rows("SELECT pg_advisory_unlock(%s)", _LOCK)


def latest() -> list[Migration]:
    return MigrationExecutor(connection).loader.graph.leaf_nodes()


def is_known(migrations: Sequence[Migration]) -> bool:
    known = MigrationExecutor(connection).loader.graph.nodes
    return all(migration in known for migration in migrations)


@cache
def _all_migrations() -> frozenset[Migration]:
    """By the names of their files, since loading them takes longer than most commands do."""
    return frozenset(
        (app.label, module.name)
        for app in apps.get_app_configs()
        for module in pkgutil.iter_modules([os.path.join(app.path, "migrations")])
    )


def _applied_migrations() -> set[Migration]:
    if not sql.value("SELECT to_regclass('django_migrations')"):
        return set()
    return set(sql.rows("SELECT app, name FROM django_migrations"))


def bring_up_to_date() -> None:
    if _applied_migrations() == _all_migrations() and roles.are_made():
        return
    executor = MigrationExecutor(connection)
    applied = executor.loader.applied_migrations
    graph = executor.loader.graph
    if any(_is_ours(app) and (app, name) not in graph.nodes for app, name in applied):
        raise ImproperlyConfigured("the database was written by a later release; install that one")
    if executor.migration_plan(graph.leaf_nodes()):
        steps.begin("Upgrading the database" if applied else "Creating the tables")
        _build(graph.leaf_nodes())
    elif roles.are_made():
        return
    # With nothing left to apply, this makes the permissions and the staff roles. A first start or an upgrade that
    # was stopped just before it comes here again.
    with transaction.atomic():
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)


def build_afresh(targets: Sequence[Migration]) -> None:
    """Makes the tables as these migrations leave them. What the tables held may be lost."""
    loader = MigrationExecutor(connection).loader
    wanted = {migration for target in targets for migration in loader.graph.forwards_plan(target)}
    if not wanted.issuperset(loader.applied_migrations):
        # Not every migration can be reversed. Once up to date, the tables are those that today's models name.
        bring_up_to_date()
        tables = [*connection.introspection.django_table_names(), "django_migrations"]
        sql.rows(f"DROP TABLE {', '.join(map(connection.ops.quote_name, tables))} CASCADE")
    steps.begin("Creating the tables")
    _build(targets)


def _is_ours(label: str) -> bool:
    return any(app.label == label and app.name.split(".")[0] in _OUR_PACKAGES for app in apps.get_app_configs())


class _Executor(MigrationExecutor):
    """Django records a migration that makes indexes only after its commit. A kill in between would bar every start."""

    def apply_migration(self, state: Any, migration: Any, *args: Any, **kwargs: Any) -> Any:
        with transaction.atomic() if migration.atomic else contextlib.nullcontext():
            return super().apply_migration(state, migration, *args, **kwargs)


def _build(targets: Sequence[Migration]) -> None:
    """Runs the migrations up to these, none of which may have been passed."""
    executor = _Executor(connection)
    [toolkit_latest] = executor.loader.graph.leaf_nodes(_TOOLKIT)
    reached = executor.migrate([], plan=[])
    state = QuickState(reached.models, real_apps=reached.real_apps)
    # Migrating makes thousands of model classes.
    with upkeep.set_aside(), collector.paused():
        executor.migrate([target for target in targets if target != toolkit_latest], state=state)
        if toolkit_latest in targets:
            _install_toolkit(toolkit_latest)


def _install_toolkit(target: Migration) -> None:
    """Its migrations take longer than all the rest, and nearly all are about models that ours replace.

    So where none has run, its tables are made as its models have them.
    """
    executor = _Executor(connection)
    if any(app == _TOOLKIT for app, _ in executor.loader.applied_migrations):
        executor.migrate([target])
        return
    with transaction.atomic(), connection.schema_editor() as editor:
        for model in apps.get_app_config(_TOOLKIT).get_models():
            editor.create_model(model)
        for app, name in executor.loader.graph.forwards_plan(target):
            if app == _TOOLKIT:
                executor.recorder.record_applied(app, name)

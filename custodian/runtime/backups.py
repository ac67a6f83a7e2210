"""Backups that any PostgreSQL from 15 on can load: a zip of each table as COPY text, with the keys."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

from django.apps import apps
from django.conf import settings
from django.core.management import CommandError
from django.core.management.color import no_style
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from custodian.runtime import home, startup
from espi import sql
from espi.ingest.sources import DAMAGE

FORMAT = 1
_KEYS = {"encryption": "CUSTODIAN_ENCRYPTION_KEY", "secret": "SECRET_KEY"}
_VARIABLES = {"encryption": "CUSTODIAN_ENCRYPTION_KEY", "secret": "CUSTODIAN_SECRET_KEY"}
# Rows in any of these show that a store is in use.
_IN_USE = ("espi_usagepoint", "espi_retailcustomer", "oauth_application", "auth_user")


def _is_in_use() -> bool:
    present = connection.introspection.table_names()
    return any(table in present and sql.rows(f"SELECT 1 FROM {table} LIMIT 1") for table in _IN_USE)


def _columns(table: str) -> list[str]:
    with connection.cursor() as cursor:
        return [column.name for column in connection.introspection.get_table_description(cursor, table)]


def _target(table: str, columns: list[str]) -> str:
    quote = connection.ops.quote_name
    return f"{quote(table)} ({', '.join(map(quote, columns))})"


def _everything(table: str, columns: list[str]) -> str:
    """As a query, since COPY refuses a partitioned table."""
    quote = connection.ops.quote_name
    return f"SELECT {', '.join(map(quote, columns))} FROM {quote(table)}"


def write(path: Path) -> int:
    if path.exists():
        raise CommandError(f"{path} exists; name a new file")
    # A job that lacks the server's environment finds a new store, and would back that up every night.
    if not _is_in_use():
        raise CommandError("this store is empty; set DATABASE_URL or CUSTODIAN_HOME as the server has it")
    draft, rows = path.with_name(f"{path.name}.{os.getpid()}.partial"), 0
    try:
        with (
            open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
            transaction.atomic(),
            connection.cursor() as cursor,
        ):
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            tables = {table: _columns(table) for table in sorted(connection.introspection.django_table_names())}
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for table, columns in tables.items():
                    with (
                        archive.open(f"tables/{table}", "w", force_zip64=True) as member,
                        cursor.copy(f"COPY ({_everything(table, columns)}) TO STDOUT") as copy,
                    ):
                        for line in copy:
                            rows += member.write(line) > 0
                manifest = {
                    "format": FORMAT,
                    "tables": tables,
                    "keys": {name: getattr(settings, of) for name, of in _KEYS.items()},
                }
                manifest["migrations"] = MigrationExecutor(connection).loader.graph.leaf_nodes()
                archive.writestr("manifest.json", json.dumps(manifest, indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.rename(path)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
    return rows


def restore(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            _check(manifest)
            rows = _load(archive, manifest)
    except OSError as error:
        raise CommandError(f"cannot read {path}: {error.strerror or error}") from error
    except (*DAMAGE, KeyError, json.JSONDecodeError) as error:
        raise CommandError(f"{path} is not a backup, or is damaged ({error}); nothing was restored") from error
    startup.migrate()
    return rows


def _check(manifest: dict[str, Any]) -> None:
    known = MigrationExecutor(connection).loader.graph.nodes
    if manifest["format"] != FORMAT or any(tuple(key) not in known for key in manifest["migrations"]):
        raise CommandError("the backup was made by a later release; install that one")
    for name, variable in _VARIABLES.items():
        if os.environ.get(variable, "").strip() not in ("", manifest["keys"][name]):
            raise CommandError(
                f"{variable} is not the backup's; unset it, or set it to the {name} key in its manifest.json"
            )
    if _is_in_use():
        raise CommandError("this store holds data; restore into a new CUSTODIAN_HOME or an empty database")


def _load(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> int:
    """The tables are made as the backup's release had them. Later migrations then run on its data."""
    executor, rows = MigrationExecutor(connection), 0
    executor.migrate([tuple(key) for key in manifest["migrations"]])
    tables = manifest["tables"]
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(f"TRUNCATE {', '.join(map(connection.ops.quote_name, tables))}")
        for table, columns in tables.items():
            with (
                archive.open(f"tables/{table}") as member,
                cursor.copy(f"COPY {_target(table, columns)} FROM STDIN") as copy,
            ):
                while data := member.read(2**20):
                    copy.write(data)
                    rows += data.count(b"\n")
        models = [model for model in apps.get_models(include_auto_created=True) if model._meta.db_table in tables]
        for statement in connection.ops.sequence_reset_sql(no_style(), models):
            cursor.execute(statement)
        for name, variable in _VARIABLES.items():
            if not os.environ.get(variable, "").strip():
                home.replace_key(name, manifest["keys"][name])
    sql.rows("ANALYZE")
    return rows

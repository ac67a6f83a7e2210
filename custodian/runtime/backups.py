"""Backups that any PostgreSQL from 15 on can load: a zip of each table as COPY text, with the keys."""

import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

from django.conf import settings
from django.core.management import CommandError
from django.db import connection, transaction

from custodian.runtime import home, schema, steps
from custodian.runtime.partitions import layout, upkeep
from espi import revisions, sql
from espi.ingest import zone_rules
from espi.ingest.sources import DAMAGE

FORMAT = 1
# Rows in any of these show that a store is in use.
_IN_USE = ("espi_usagepoint", "espi_retailcustomer", "oauth_application", "auth_user")


class _Key(NamedTuple):
    name: str
    setting: str
    variable: str

    @property
    def in_environment(self) -> str:
        return os.environ.get(self.variable, "").strip()


_KEYS = (
    _Key("encryption", setting="CUSTODIAN_ENCRYPTION_KEY", variable="CUSTODIAN_ENCRYPTION_KEY"),
    _Key("secret", setting="SECRET_KEY", variable="CUSTODIAN_SECRET_KEY"),
)


def _is_in_use() -> bool:
    present = connection.introspection.table_names()
    return any(table in present and sql.rows(f"SELECT 1 FROM {table} LIMIT 1") for table in _IN_USE)


def _quoted(*names: str) -> str:
    return ", ".join(map(connection.ops.quote_name, names))


def _columns(table: str) -> list[str]:
    with connection.cursor() as cursor:
        return [column.name for column in connection.introspection.get_table_description(cursor, table)]


def _sequences(table: str) -> dict[str, str]:
    """The name of the sequence behind each column that has one."""
    with connection.cursor() as cursor:
        found = connection.introspection.get_sequences(cursor, table)
    return {each["column"]: each["name"] for each in found}


def _last_ids(table: str) -> dict[str, int]:
    return {
        column: sql.value(f"SELECT last_value FROM {_quoted(sequence)}")
        for column, sequence in _sequences(table).items()
    }


def write(path: Path) -> int:
    """Gives the number of rows."""
    if path.exists():
        raise CommandError(f"{path} exists; name a new file")
    # A job that lacks the server's environment finds a new store, and would back that up every night.
    if not _is_in_use():
        raise CommandError("this store is empty; set DATABASE_URL or CUSTODIAN_HOME as the server has it")
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            rows = _dump(file)
            file.flush()
            os.fsync(file.fileno())
        draft.rename(path)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
    return rows


def _dump(file: IO[bytes]) -> int:
    with transaction.atomic(), zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        sql.rows("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        # Before the first query fixes the instant. Partitions that were exchanged after it would look empty.
        sql.rows(f"LOCK espi_meterreading, {layout.TABLE} IN ACCESS SHARE MODE")
        tables = {table: _columns(table) for table in sorted(connection.introspection.django_table_names())}
        rows = sum(_dump_table(archive, table, columns) for table, columns in tables.items())
        manifest = {
            "format": FORMAT,
            "tables": tables,
            "keys": {key.name: getattr(settings, key.setting) for key in _KEYS},
            "migrations": schema.latest(),
            "last_ids": {table: _last_ids(table) for table in tables},
        }
        archive.writestr("manifest.json", json.dumps(manifest, indent=1))
    return rows


def _dump_table(archive: zipfile.ZipFile, table: str, columns: list[str]) -> int:
    # As a query, since COPY refuses a partitioned table.
    statement = f"COPY (SELECT {_quoted(*columns)} FROM {_quoted(table)}) TO STDOUT"
    rows = 0
    with (
        archive.open(f"tables/{table}", "w", force_zip64=True) as member,
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        cursor.copy(statement) as copy,
    ):
        for line in copy:
            member.write(line)
            rows += 1
    return rows


def restore(path: Path, *, nothing_lost: bool = False) -> int:
    """Loads the tables as the backup's release had them. Later migrations then run on its data, and repair it."""
    with schema.locked():
        try:
            with zipfile.ZipFile(path) as archive:
                manifest = json.loads(archive.read("manifest.json"))
                migrations = [(app, name) for app, name in manifest["migrations"]]
                _check(manifest, migrations)
                with upkeep.set_aside():
                    schema.build_afresh(migrations)
                    rows = _load(archive, manifest)
        except OSError as error:
            raise CommandError(f"cannot read {path}: {error.strerror or error}") from error
        except (*DAMAGE, KeyError, json.JSONDecodeError) as error:
            raise CommandError(f"{path} is not a backup, or is damaged ({error}); nothing was restored") from error
        sql.rows("ANALYZE")
        schema.bring_up_to_date()
        zone_rules.catch_up()
        if not nothing_lost:
            revisions.restored()
    return rows


def _check(manifest: dict[str, Any], migrations: list[schema.Migration]) -> None:
    if manifest["format"] != FORMAT or not schema.is_known(migrations):
        raise CommandError("the backup was made by a later release; install that one")
    for key in _KEYS:
        if key.in_environment not in ("", manifest["keys"][key.name]):
            raise CommandError(
                f"{key.variable} is not the backup's; unset it, or set it to the {key.name} key in its manifest.json"
            )
    if _is_in_use():
        raise CommandError("this store holds data; restore into a new CUSTODIAN_HOME or an empty database")


def _load(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> int:
    steps.begin("Loading the backup")
    rows = 0
    with transaction.atomic():
        sql.rows(f"TRUNCATE {_quoted(*manifest['tables'])}")
        for table, columns in manifest["tables"].items():
            rows += _load_table(archive, table, columns)
            _continue_ids(table, manifest.get("last_ids", {}).get(table, {}))
        for key in _KEYS:
            if not key.in_environment:
                home.replace_key(key.name, manifest["keys"][key.name])
                # For the migrations that follow, which may read what it encrypts.
                setattr(settings, key.setting, manifest["keys"][key.name])
    return rows


def _load_table(archive: zipfile.ZipFile, table: str, columns: list[str]) -> int:
    rows = 0
    with (
        archive.open(f"tables/{table}") as member,
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        cursor.copy(f"COPY {_quoted(table)} ({_quoted(*columns)}) FROM STDIN") as copy,
    ):
        while data := member.read(2**20):
            copy.write(data)
            rows += data.count(b"\n")
    return rows


def _continue_ids(table: str, last_ids: dict[str, int]) -> None:
    """Past those of deleted rows too, which records may still name. Older backups do not say how far that is."""
    for column, sequence in _sequences(table).items():
        query = f"SELECT setval(%s, greatest(max({_quoted(column)}), %s::bigint)) FROM {_quoted(table)}"
        sql.rows(query, _quoted(sequence), last_ids.get(column, 1))

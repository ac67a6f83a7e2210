"""The tests' database, and others like it for tests of whole processes."""

import contextlib
import functools
import secrets
from urllib.parse import quote

import psycopg
from django.db import connection

_KEPT = ("django_migrations", "django_content_type", "auth_permission", "auth_group", "auth_group_permissions")
_SCHEMA = """
    SELECT concat_ws(' ', table_name, column_name, data_type, character_maximum_length, is_nullable, column_default)
    FROM information_schema.columns WHERE table_schema = 'public'
    UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
    UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace
    UNION ALL SELECT app || name FROM django_migrations
    UNION ALL SELECT name || codename FROM auth_permission
    UNION ALL SELECT name FROM auth_group"""


@functools.cache
def tables():
    return [name for name in connection.introspection.table_names() if name not in _KEPT]


def clear():
    with connection.cursor() as cursor:
        cursor.execute("; ".join(["SET LOCAL synchronous_commit = off", *(f"DELETE FROM {name}" for name in tables())]))


def contents(*left_out):
    """Every row, as text."""
    with connection.cursor() as cursor:
        found = {}
        for name in set(tables()) - set(left_out):
            cursor.execute(f"SELECT t::text FROM {name} t ORDER BY 1")
            found[name] = [row[0] for row in cursor.fetchall()]
        return found


def schema(address):
    with psycopg.connect(address) as database:
        return sorted(database.execute(_SCHEMA))


def url(name=None):
    known = connection.settings_dict
    login = quote(known["USER"]) + (f":{quote(known['PASSWORD'], safe='')}" if known["PASSWORD"] else "")
    port = f":{known['PORT']}" if known["PORT"] else ""
    return f"postgresql://{login}@{quote(known['HOST'], safe='')}{port}/{name or known['NAME']}"


def _switch_to(name):
    connection.close()
    connection.close_pool()
    connection.settings_dict["NAME"] = name


def create_database():
    name = connection.settings_dict["TEST"]["NAME"]
    with connection.cursor() as cursor:
        cursor.execute(f"DROP DATABASE IF EXISTS {name}")
        cursor.execute(f"CREATE DATABASE {name}")
    _switch_to(name)


def drop_database(original_name):
    name = connection.settings_dict["NAME"]
    _switch_to(original_name)
    with connection.cursor() as cursor:
        cursor.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextlib.contextmanager
def another_database():
    name = f"custodian_test_{secrets.token_hex(4)}"
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE DATABASE {name}")
    try:
        yield url(name)
    finally:
        with connection.cursor() as cursor:
            cursor.execute(f"DROP DATABASE {name} WITH (FORCE)")

"""The tests' database, and others like it for tests of whole processes."""

import contextlib
import functools
import secrets
from urllib.parse import quote

from django.db import connection

_KEPT = ("django_migrations", "django_content_type", "auth_permission", "auth_group", "auth_group_permissions")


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

"""The real settings, in a home of their own. The embedded services start unless real ones are named."""

import atexit
import os
import shutil
import tempfile

import psycopg

from custodian.runtime import embedded

for _name in [
    name for name in os.environ if name.startswith(("CUSTODIAN_", "MQTT_")) or name.lower().endswith("_proxy")
]:
    del os.environ[_name]
os.environ["CUSTODIAN_HOME"] = tempfile.mkdtemp(prefix="custodian-tests-")
atexit.register(shutil.rmtree, os.environ["CUSTODIAN_HOME"], ignore_errors=True)
os.environ |= {"CUSTODIAN_VALIDATE_OUTPUT": "on", "CUSTODIAN_RATE_LIMIT": "off", "CUSTODIAN_LOG_LEVEL": "WARNING"}
os.environ["CUSTODIAN_TRUSTED_NETWORKS"] = "127.0.0.1/32"
# Else each of the hundreds of processes that the tests start would compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Playwright runs an event loop in the tests' thread.
os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "1"
_is_embedded = not os.environ.get("DATABASE_URL")
embedded.attach()
if _is_embedded:
    # It is thrown away after the run, and only a loss of power would tell the difference.
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as _database:
        _database.execute("ALTER SYSTEM SET fsync = off")
        _database.execute("ALTER SYSTEM SET full_page_writes = off")
        _database.execute("SELECT pg_reload_conf()")

from custodian.settings import *  # noqa: E402, F403

DATABASES["default"]["TEST"] = {"NAME": f"custodian_test_{os.getpid()}"}  # noqa: F405
# The tests, their threads and their web server share one process.
DATABASES["default"]["OPTIONS"]["pool"]["max_size"] = 40  # noqa: F405
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher", *PASSWORD_HASHERS]  # noqa: F405

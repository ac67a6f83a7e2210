"""The `custodian` command, which is also `manage.py`."""

import os
import re
import sys

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line
from django.db import DatabaseError, InterfaceError, OperationalError
from psycopg.errors import InsufficientPrivilege

from custodian.runtime import embedded, home
from custodian.runtime.services import ServiceFailed

DEFAULT_BIND = "127.0.0.1:8000"
_WITHOUT_STORE = ("validate", "help", "version", "check", "spectacular", "makemessages", "compilemessages")
USAGE = """\
usage: custodian COMMAND [options]     (custodian COMMAND --help says more)

  demo                serve, with sample customers and a sample third party
  serve               run the web server, the worker and the scheduler

  import_data         import meter data: Green Button XML, CSV, xlsx, archives
  import_customers    import the roster of accounts and meters
  export_data         write a customer's usage feed
  validate            check any Green Button file

  add_customer        create a customer with a login
  erase_customer      erase a customer and their data
  add_staff           create a login for the staff site
  add_application     register a third party
  review_application  approve, decline, hold or revoke one
  authorize           record a consent given on paper
  revoke              end an authorization
  issue_token         issue a token for one of the utility's own systems
  revoke_token        end one

  backup, restore     carry all data and keys in one file

Django's own commands work too: custodian help
"""


def address(bind: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:(?:\[([0-9a-fA-F:]+)\]|([\w.-]*)):)?(\d{1,5})", bind)
    if not found or not 0 < int(found[3]) < 65536:
        raise ImproperlyConfigured(f"--bind is {bind!r}; give HOST:PORT, such as {DEFAULT_BIND}")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _prepare(name: str, arguments: list[str]) -> None:
    """Sets what the settings will read."""
    if name in ("serve", "demo"):
        binds = re.findall(r"(?:^| )--bind[ =](\S+)", " ".join(arguments))
        host, port = address(binds[-1] if binds else DEFAULT_BIND)
        host = "127.0.0.1" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        os.environ["CUSTODIAN_BASE_URL"] = os.environ.get("CUSTODIAN_BASE_URL") or f"http://{host}:{port}"
    if name == "demo":
        os.environ["CUSTODIAN_HOME"] = str(home.folder("demo"))
        defaults = {"VALIDATE_OUTPUT": "on", "UTILITY_NAME": "Sample Valley Utilities", "LOG_LEVEL": "WARNING"}
        defaults |= {"TIME_ZONE": "America/Chicago", "TRUSTED_NETWORKS": "127.0.0.1/32"}
        for setting, value in defaults.items():
            os.environ.setdefault(f"CUSTODIAN_{setting}", value)
    if name not in _WITHOUT_STORE and not name.startswith("-") and not {"-h", "--help"} & set(arguments):
        embedded.attach()


def _causes(error: BaseException | None) -> list[BaseException]:
    return [error, *_causes(error.__cause__ or error.__context__)] if error else []


def main() -> None:
    if sys.argv[1:] in ([], ["-h"], ["--help"]):
        print(USAGE, end="")
        return
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
    try:
        if sys.argv[1] == "--version":
            from importlib.metadata import version

            print(version("espi-custodian"))
            return
        _prepare(sys.argv[1], sys.argv[2:])
        # Django would hide a bad setting behind "unknown command".
        __import__(os.environ["DJANGO_SETTINGS_MODULE"])
        execute_from_command_line(["custodian", *sys.argv[1:]])
    except (ImproperlyConfigured, ServiceFailed, home.UnusableHome) as error:
        sys.exit(f"custodian: {error}")
    except (OperationalError, InterfaceError) as error:
        sys.exit(f"custodian: the database cannot be used: {str(error).strip().splitlines()[0]}")
    except DatabaseError as error:
        if not any(isinstance(each, InsufficientPrivilege) for each in _causes(error)):
            raise
        sys.exit("custodian: the user in DATABASE_URL lacks a privilege; make it the owner of the database")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)

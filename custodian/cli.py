"""The `custodian` command, which is also `manage.py`.

Django and the services are imported late, so that Ctrl-C is quiet from the first moment.
"""

import os
import re
import signal
import sys

from custodian.runtime import collector, steps

DEFAULT_BIND = "127.0.0.1:8000"
_SERVERS = ("serve", "demo")
_WITHOUT_STORE = ("validate", "help", "version", "check", "spectacular", "makemessages", "compilemessages")
_DEMO_SETTINGS = {
    "CUSTODIAN_CURRENCY": "USD",
    "CUSTODIAN_LOG_LEVEL": "WARNING",
    "CUSTODIAN_TIME_ZONE": "America/Chicago",
    "CUSTODIAN_TRUSTED_NETWORKS": "127.0.0.1/32",
    "CUSTODIAN_UTILITY_NAME": "Sample Valley Utilities",
    "CUSTODIAN_VALIDATE_OUTPUT": "on",
}
_BIND = re.compile(r"(?:(?:\[(?P<ipv6>[0-9a-fA-F:]+)\]|(?P<host>[\w.-]*)):)?(?P<port>\d{1,5})")
USAGE = """\
usage: custodian COMMAND [options]     (custodian COMMAND --help says more)

  demo                serve, with sample customers and a sample third party
  serve               run the web server, the worker and the scheduler

  import_data         import meter data: Green Button XML, tables, CMEP, NEM12, IEC 61968-9
  import_customers    import the roster of accounts and meters
  import_bills        import a table of bills
  save_profile        save an import's options under a name, for --profile
  list_profiles       list them; delete_profile deletes one
  export_data         write a customer's usage feed
  validate            check any Green Button or OpenADR file

  add_customer        create a customer with a login
  erase_customer      erase a customer and their data
  add_staff           create a login for the staff site
  add_application     register a third party
  review_application  approve, decline, hold or revoke one
  authorize           record a consent given on paper
  revoke              end an authorization
  import_consents     bring third parties and consents from another vendor's system
  export_consents     write them out as the same table
  issue_token         issue a token for one of the utility's own systems
  revoke_token        end one

  add_openadr_client  register a VEN, or the utility's business logic
  enrol               enrol a customer in a demand-response program
  measure_event       work out what an event saved at each meter

  backup, restore     carry all data and keys in one file
  restored            say that PostgreSQL itself was taken back in time
  partition_blocks    partition the table of readings, for a large store

Django's own commands work too: custodian help
"""


def address(bind: str) -> tuple[str, int]:
    from django.core.exceptions import ImproperlyConfigured

    found = _BIND.fullmatch(bind)
    if not found or not 0 < int(found["port"]) < 65536:
        raise ImproperlyConfigured(f"--bind is {bind!r}; give HOST:PORT, such as {DEFAULT_BIND}")
    return found["ipv6"] or found["host"] or "127.0.0.1", int(found["port"])


def _local_url(arguments: list[str]) -> str:
    binds = re.findall(r"(?:^| )--bind[ =](\S+)", " ".join(arguments))
    host, port = address(binds[-1] if binds else DEFAULT_BIND)
    if host in ("0.0.0.0", "::"):
        return f"http://127.0.0.1:{port}"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _prepare(name: str, arguments: list[str]) -> None:
    """Sets what the settings will read."""
    from custodian.runtime import embedded, home, ports

    if name in _SERVERS:
        local_url = _local_url(arguments)
        os.environ["CUSTODIAN_BASE_URL"] = os.environ.get("CUSTODIAN_BASE_URL") or local_url
    if name == "demo":
        os.environ["CUSTODIAN_HOME"] = str(home.folder("demo"))
        for setting, value in _DEMO_SETTINGS.items():
            os.environ.setdefault(setting, value)
        if not os.environ.get("MQTT_URL"):
            # Any will do, since clients ask where the broker is, and the usual one may be another broker's.
            os.environ.setdefault("CUSTODIAN_MQTT_BIND", f"127.0.0.1:{ports.free_port()}")
    if name not in _WITHOUT_STORE and not name.startswith("-") and not {"-h", "--help"} & set(arguments):
        embedded.attach()


def _show_steps(name: str, arguments: list[str]) -> None:
    """Where no program reads: a server's standard error is its JSON log, and other commands' output is data."""
    if name in _SERVERS and "--json" not in arguments:
        steps.show_on(sys.stdout)
    elif sys.stderr and sys.stderr.isatty():
        steps.show_on(sys.stderr)


def _stop_at_once_on_ctrl_c() -> None:
    """Until the supervisor takes over. Raised inside a library's import, KeyboardInterrupt can be lost or printed.

    Nothing needs undoing: transactions roll back, and the watchdog stops the embedded services.
    """
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(0))


def _causes(error: BaseException | None) -> list[BaseException]:
    return [error, *_causes(error.__cause__ or error.__context__)] if error else []


def _load_django(arguments: list[str]) -> None:
    import django

    # Django would hide a bad setting behind "unknown command".
    __import__(os.environ["DJANGO_SETTINGS_MODULE"])
    # These say what is to be loaded, and Django has yet to read them.
    if not any(each.startswith(("--settings", "--pythonpath")) for each in arguments):
        django.setup()


def _run(name: str, arguments: list[str]) -> None:
    with collector.loading():
        from django.core.exceptions import ImproperlyConfigured
        from django.core.management import execute_from_command_line
        from django.db import DatabaseError, InterfaceError, OperationalError
        from psycopg.errors import InsufficientPrivilege

        from custodian.runtime.home import UnusableHome
        from custodian.runtime.services import ServiceFailed

    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
    try:
        _prepare(name, arguments)
        with collector.loading():
            _load_django(arguments)
        execute_from_command_line(["custodian", name, *arguments])
    except (ImproperlyConfigured, ServiceFailed, UnusableHome) as error:
        sys.exit(f"custodian: {error}")
    except (OperationalError, InterfaceError) as error:
        sys.exit(f"custodian: the database cannot be used: {str(error).strip().splitlines()[0]}")
    except DatabaseError as error:
        if not any(isinstance(each, InsufficientPrivilege) for each in _causes(error)):
            raise
        sys.exit("custodian: the user in DATABASE_URL lacks a privilege; make it the owner of the database")


def main() -> None:
    if sys.argv[1:] in ([], ["-h"], ["--help"]):
        print(USAGE, end="")
        return
    name, *arguments = sys.argv[1:]
    # NumPy would start a spinning thread for each core, for algebra that nothing here does.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if name in _SERVERS:
        _stop_at_once_on_ctrl_c()
    try:
        if name == "--version":
            from importlib.metadata import version

            print(version("espi-custodian"))
        else:
            _show_steps(name, arguments)
            _run(name, arguments)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)

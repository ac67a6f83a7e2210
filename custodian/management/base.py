"""What the commands share: a store that is ready, one-line errors, and `--json`."""

import contextlib
import getpass
import json
import os
import sys
from collections.abc import Mapping
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.management import BaseCommand, CommandError, CommandParser

from custodian.runtime import startup
from espi.ingest import zone_rules
from espi.ingest.report import Refused
from oauth import consent, registry
from oauth.models import Application
from oauth.scope import BadScope
from oauth.secrets import WrongKey


class Command(BaseCommand):
    requires_system_checks: list[str] = []
    suppressed_base_arguments = {
        "--version",
        "--verbosity",
        "--settings",
        "--pythonpath",
        "--no-color",
        "--force-color",
    }
    migrates = True

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser(prog_name, subcommand, **kwargs)
        parser.add_argument("--json", action="store_true", help="Print only JSON.")
        # argparse would print the whole usage before the cause.
        parser.error = lambda message: sys.exit(f"custodian {subcommand}: {message}")  # type: ignore[method-assign]
        return parser

    def execute(self, *args: Any, **options: Any) -> Any:
        self.as_json = options.get("json", False)
        try:
            for name, value in options.items():
                if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
                    raise CommandError(f"{name.replace('_', '-')} is not UTF-8 text")
            if self.migrates:
                startup.migrate()
                zone_rules.catch_up()
            return super().execute(*args, **options)
        except (Refused, consent.NotAllowed, registry.NotAllowed, registry.Invalid, WrongKey) as error:
            raise CommandError(str(error)) from error
        except BadScope as error:
            raise CommandError(f"--scope: {error}") from error
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from error

    def say(self, facts: Mapping[str, Any]) -> None:
        lines = "\n".join(f"{name}: {value}" for name, value in facts.items())
        self.stdout.write(json.dumps(facts, indent=2) if self.as_json else lines)

    @property
    def actor(self) -> str:
        with contextlib.suppress(KeyError, OSError):
            return f"command line ({getpass.getuser()})"
        return f"command line (uid {os.getuid()})"


def application_named(client_id: str) -> Application:
    if found := Application.objects.filter(client_id=client_id).first():
        return found
    raise CommandError(f"no application has the client id {client_id!r}; add_application registers one")


def add_login_arguments(parser: CommandParser) -> None:
    parser.add_argument("username")
    parser.add_argument("--email", default="", help="For receipts, sign-in codes and resetting the password.")
    parser.add_argument("--password-stdin", action="store_true", help="Read the password from standard input.")


def new_login(options: Mapping[str, Any]) -> User:
    """Not yet saved. Without a password, its owner sets one by the reset e-mail."""
    user = User(username=options["username"], email=options["email"].strip().lower())
    if User.objects.filter(username__iexact=user.username).exists():
        raise CommandError(f"the username {user.username!r} is taken")
    password = sys.stdin.readline().rstrip("\r\n") if options["password_stdin"] else None
    if password == "":
        raise CommandError("standard input holds no password")
    user.set_password(password)
    user.full_clean()
    return user

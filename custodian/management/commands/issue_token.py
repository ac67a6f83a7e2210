from datetime import timedelta
from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.management import base
from oauth import tokens
from oauth.models import AccessToken


class Command(base.Command):
    help = (
        "Issues a token for one of the utility's own systems. A "
        "custodian token opens everything; an upload token, imports."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("kind", choices=[AccessToken.Kind.CUSTODIAN.value, AccessToken.Kind.UPLOAD.value])
        parser.add_argument(
            "--name", default="", help="Which system holds it. Imports record this, and revoke_token takes it."
        )
        parser.add_argument("--days", type=int, default=365, help="How long it lasts (default 365).")

    def handle(self, *args: Any, **options: Any) -> None:
        if not 0 < options["days"] <= 3660:
            raise CommandError("--days must be from 1 to 3660")
        expires = timezone.now() + timedelta(days=options["days"])
        kind = options["kind"]
        number = AccessToken.objects.filter(kind=kind).count() + 1
        name = options["name"][:200] or f"{kind}-{number}"
        token = tokens.issue(kind, name=name, expires=expires)
        self.say({"access_token": token, "token_type": "Bearer", "name": name, "expires": expires.date().isoformat()})

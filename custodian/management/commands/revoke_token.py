from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base
from oauth.models import AccessToken


class Command(base.Command):
    help = "Ends the custodian and upload tokens of that name."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name")

    def handle(self, *args: Any, **options: Any) -> None:
        issued = AccessToken.objects.filter(application=None)
        if not (count := issued.filter(name=options["name"]).delete()[0]):
            names = ", ".join(sorted(set(issued.values_list("name", flat=True)))) or "none"
            raise CommandError(f"no token is called {options['name']!r}; there are: {names}")
        self.say({"revoked": count})

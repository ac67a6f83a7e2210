from typing import Any

from django.core.management import CommandParser

from custodian.management import base
from espi.ingest import profiles


class Command(base.Command):
    help = "Deletes saved options of imports. A later import that names them is refused."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", metavar="NAME")

    def handle(self, *args: Any, **given: Any) -> None:
        profiles.delete(given["name"])
        self.say({"deleted": given["name"]})

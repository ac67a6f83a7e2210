from typing import Any

from django.core.management import CommandParser

from custodian.management import base, importing
from espi.ingest import profiles
from espi.ingest.options import Options, as_arguments


class Command(base.Command):
    help = "Saves the options of an import under a name, for --profile. It replaces all that the name held."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", metavar="NAME")
        importing.add_options(parser, profiles.SAVED)

    def handle(self, *args: Any, **given: Any) -> None:
        saved = profiles.save(given["name"], Options.of(given), by=self.actor)
        self.say({"profile": saved.name, "options": saved.options if self.as_json else as_arguments(saved.options)})

from pathlib import Path
from typing import Any

from django.core.management import CommandParser

from custodian.management import base
from custodian.runtime import backups


class Command(base.Command):
    help = "Loads a backup into an empty store, embedded or real, and puts its keys in the home."
    migrates = False

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--nothing-lost",
            action="store_true",
            help="The server was stopped before the backup, so third parties need not be sent their data again.",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        rows = backups.restore(options["file"], nothing_lost=options["nothing_lost"])
        self.say({"file": str(options["file"]), "rows": rows})

from pathlib import Path
from typing import Any

from django.core.management import CommandParser

from custodian.management import base
from custodian.runtime import backups, startup


class Command(base.Command):
    help = "Writes all data and keys to one file, as they were at one instant. The server may keep running."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, help="Must not exist. Guard it like the database and its keys together.")

    def handle(self, *args: Any, **options: Any) -> None:
        startup.check_key()
        self.say({"file": str(options["file"]), "rows": backups.write(options["file"])})

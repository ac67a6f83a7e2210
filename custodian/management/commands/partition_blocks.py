from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.management import base
from custodian.runtime.partitions import layout, locks, upkeep
from custodian.runtime.partitions.layout import Partition


def _as_data(partition: Partition, *, is_new: bool) -> dict[str, Any]:
    return {
        "name": partition.name,
        "first_day": None if partition.start == layout.NO_START else str(layout.date_of(partition.start)),
        "last_day": None if partition.end == layout.NO_END else str(layout.date_of(partition.end - 1)),
        "new": is_new,
    }


def _as_text(said: dict[str, Any]) -> str:
    days = f"{said['first_day'] or 'any day'} to {said['last_day'] or 'any day'}"
    return f"{days} (new)" if said["new"] else days


class Command(base.Command):
    help = "Partitions the table of readings by quarter. The server may keep running. Safe to interrupt and to repeat."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--dry-run", action="store_true", help="Say which partitions there would be.")
        parser.add_argument(
            "--wait",
            type=int,
            default=600,
            metavar="SECONDS",
            help="How long each step waits for imports and backups to end. Default: 600.",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["wait"] < 0:
            raise CommandError("--wait: give 0 or more seconds")
        was = upkeep.state()
        before = layout.read().ranges
        try:
            if options["dry_run"]:
                after = upkeep.foresee(at=timezone.now())
            else:
                after = upkeep.partition(at=timezone.now(), patience=options["wait"])
        except upkeep.Unsuitable as error:
            raise CommandError(str(error)) from error
        except locks.Busy as error:
            raise CommandError(f"the table is busy: {error}; nothing is harmed, so run this again") from error
        partitions = [_as_data(each, is_new=each not in before) for each in after.ranges]
        if self.as_json:
            self.say({"dry_run": options["dry_run"], "was": was, "partitions": partitions})
            return
        self.say({"was": was} | {each["name"]: _as_text(each) for each in partitions})
        if options["dry_run"]:
            self.stdout.write("This was a dry run: nothing was changed.")

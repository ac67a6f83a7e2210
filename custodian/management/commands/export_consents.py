import csv
import io
import json
import tempfile
from pathlib import Path
from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.management import base
from espi.feeds.exports import as_text
from oauth.switching.export import Export

_LEFT_OUT = {
    "left_out_of_other_doors": "consents of smart-home clouds, for which the table has no scope",
    "left_out_suspended": "consents whose application is on hold, or whose customer's login is deactivated",
    "left_out_sharing_nothing": "consents with no meter and no personal detail",
}


def _as_csv(export: Export) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, export.header, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: as_text(cell) for name, cell in row.items()} for row in export.rows)
    return text.getvalue()


def _save(text: str, path: Path) -> None:
    """Only its owner can read it, and it appears whole, or not at all."""
    if path.exists() and not path.is_file():
        raise CommandError(f"{path}: it is not a file; leave FILE out to write to standard output")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.touch(0o600)
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        raise CommandError(f"{path}: {error.strerror}") from error


class Command(base.Command):
    help = "Writes the live consents as the table that import_consents reads, with hashes of secrets and tokens."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "file", nargs="?", default="-", metavar="FILE", help="Only you can read it. Default: standard output."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        export = Export(at=timezone.now())
        for name, what in _LEFT_OUT.items():
            if export.counts[name]:
                self.stderr.write(f"warning: left out {what}: {export.counts[name]:,}")
        if narrowing := export.narrowing:
            self.stderr.write(f"warning: a reader that passes over {', '.join(narrowing)} would widen some consents")
        if options["file"] != "-":
            _save(_as_csv(export), Path(options["file"]))
            # For a person, the warnings have said what was left out.
            counts = dict(sorted(export.counts.items())) if self.as_json else {"consents": export.counts["consents"]}
            self.say({"file": options["file"], **counts})
        elif self.as_json:
            header = export.header
            self.stdout.write(
                json.dumps([{name: row.get(name, "") for name in header} for row in export.rows], indent=2)
            )
        else:
            self.stdout.write(_as_csv(export), ending="")

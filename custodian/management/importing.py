"""What `import_data` and `import_customers` share."""

import contextlib
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

from django.core.management import CommandError, CommandParser
from tqdm import tqdm

from custodian.management import base
from espi.ingest import intake, sources
from espi.ingest.options import Options, flag
from espi.ingest.report import COUNTS
from espi.ingest.store import points
from espi.models import Import


def paths_in(names: list[str]) -> list[str]:
    found = []
    for name in names:
        path = Path(name)
        if name != "-" and path.is_dir():
            inside = (each for each in sorted(path.rglob("*")) if each.is_file())
            files = [str(each) for each in inside if not sources.is_companion(str(each.relative_to(path)))]
            if not files:
                raise CommandError(f"{name}: the folder holds no files of data")
            found += files
        elif name == "-" or path.exists():
            found.append(name)
        else:
            raise CommandError(f"{name}: there is no such file or folder")
    return found


@contextlib.contextmanager
def opened(name: str) -> Iterator[IO[bytes]]:
    """A file that can be read twice, even if it is a pipe."""
    with contextlib.ExitStack() as stack:
        try:
            file = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
        except OSError as error:
            raise CommandError(f"{name}: {error.strerror}") from error
        if name == "-" or not file.seekable():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            file = copy
        yield file


def lines_of(said: dict[str, Any]) -> Iterator[str]:
    def counted(counts: dict[str, int]) -> str:
        return ", ".join(f"{counts[outcome]:,} {outcome}" for outcome in (*COUNTS, "withdrawn") if counts.get(outcome))

    yield f"{said['file']}: {'checked, and nothing stored' if said['status'] == 'checked' else 'stored'}"
    for what in ("readings", "summaries", "usage_points", "customers", "agreements"):
        if summary := counted(said if what == "readings" else said.get(what, {})):
            yield f"  {what.replace('_', ' ')}: {summary}"
    for warning in said["warnings"]:
        where = [
            warning["member"],
            warning["line"] and f"line {warning['line']}",
            warning["count"] > 1 and f"{warning['count']:,} times",
        ]
        yield f"  warning: {warning['message']}" + (f" ({', '.join(filter(None, where))})" if any(where) else "")
    for gap in said["gaps"][:5]:
        yield f"  gap: {gap['meter']} has no readings from {gap['start']} to {gap['end']}"
    if said["gap_count"] > 5:
        yield f"  and {said['gap_count'] - 5:,} more gaps"


def _run_with_progress(record: Import, file: IO[bytes]) -> None:
    size = file.seek(0, 2)
    # Shown only on a terminal, and only once it has taken a while.
    with tqdm(total=size, unit="B", unit_scale=True, desc=Path(record.name).name, disable=None, delay=0.5) as bar:
        intake.run(record, file, None if bar.disable else lambda count: bar.update(min(count, size - bar.n)))


class Command(base.Command):
    roster = False
    offered: tuple[str, ...] = tuple(each.name for each in fields(Options))

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "files", nargs="+", metavar="FILE", help="A file, an archive, a folder, or - for standard input."
        )
        for each in fields(Options):
            if each.name in self.offered:
                metavar = each.metadata["metavar"]
                kind: dict[str, Any] = {"metavar": metavar} if metavar else {"action": "store_true"}
                parser.add_argument(flag(each.name), help=each.metadata["help"], **kind)

    def handle(self, *args: Any, **given: Any) -> None:
        options, reports = Options.of(given), []
        if options.customer:
            points.customer_named(options.customer)
        for name in paths_in(given["files"]):
            record = intake.record_for(
                "standard input" if name == "-" else name, options, by=self.actor, roster=self.roster
            )
            with opened(name) as file:
                _run_with_progress(record, file)
            reports.append(intake.as_data(record))
            if not self.as_json and record.status != Import.Status.REFUSED:
                self.stdout.write("\n".join(lines_of(reports[-1])))
        if self.as_json:
            totals = {name: sum(each[name] for each in reports) for name in (*COUNTS, "withdrawn")}
            self.stdout.write(json.dumps({**totals, "files": reports}, indent=2))
        if refusals := [each["error"] for each in reports if "error" in each]:
            raise CommandError("\n".join(refusals))

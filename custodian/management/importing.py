"""What `import_data`, `import_customers` and `import_bills` share."""

import contextlib
import json
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import IO, Any

from django.core.management import CommandError, CommandParser
from tqdm import tqdm

from custodian.management import base
from custodian.management.import_report import OUTCOMES, lines_of
from espi.ingest import intake, sources, uploads
from espi.ingest.options import Options, flag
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


def add_options(parser: CommandParser, names: Collection[str]) -> None:
    for each in fields(Options):
        if each.name in names:
            metavar = each.metadata["metavar"]
            kind: dict[str, Any] = {"metavar": metavar} if metavar else {"action": "store_true"}
            parser.add_argument(flag(each.name), help=each.metadata["help"], **kind)


def _repeated(files: Sequence[intake.Brought]) -> range:
    """The places from the first file that was stored before to the last. Among them one may undo what another does."""
    if len(files) < 2:
        return range(0)
    digests = []
    for file in files:
        with file.open() as stream:
            digests.append(intake.sha256_of(stream))
    stored = Import.objects.filter(status=Import.Status.STORED, sha256__in=digests)
    known = set(stored.values_list("sha256", flat=True))
    places = [place for place, digest in enumerate(digests) if digest in known]
    return range(places[0], places[-1] + 1) if len(places) > 1 else range(0)


def _import(files: Sequence[intake.Brought]) -> Iterator[Import]:
    """The record of each file, as soon as it is finished."""
    repeated = _repeated(files)
    for place, file in enumerate(files):
        if place not in repeated:
            with file.open() as stream:
                _run_with_progress(file.record, stream)
        elif place == repeated.start:
            intake.run_together(files[repeated.start : repeated.stop])
        yield file.record


def _run_with_progress(record: Import, file: IO[bytes]) -> None:
    size = file.seek(0, 2)
    # Shown only on a terminal, and only once it has taken a while.
    with tqdm(total=size, unit="B", unit_scale=True, desc=Path(record.name).name, disable=None, delay=0.5) as bar:
        intake.run(record, file, None if bar.disable else lambda count: bar.update(min(count, size - bar.n)))


class Command(base.Command):
    roster = False
    bills = False
    offered: tuple[str, ...] = tuple(each.name for each in fields(Options))

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "files", nargs="+", metavar="FILE", help="A file, an archive, a folder, or - for standard input."
        )
        add_options(parser, self.offered)

    def handle(self, *args: Any, **given: Any) -> None:
        options = Options.of(given)
        reports = []
        with contextlib.ExitStack() as stack:
            files = [self.brought(name, options, stack) for name in paths_in(given["files"])]
            if not options.dry_run:
                stack.enter_context(uploads.turn_of_a_command())
            if options.customer:
                points.customer_named(options.customer)
            for record in _import(files):
                reports.append(intake.as_data(record))
                if not self.as_json and record.status != Import.Status.REFUSED:
                    self.stdout.write("\n".join(lines_of(reports[-1])))
        if self.as_json:
            totals = {outcome: sum(each[outcome] for each in reports) for outcome in OUTCOMES}
            self.stdout.write(json.dumps({**totals, "files": reports}, indent=2))
        if refusals := [each["error"] for each in reports if "error" in each]:
            raise CommandError("\n".join(refusals))

    def brought(self, name: str, options: Options, stack: contextlib.ExitStack) -> intake.Brought:
        shown = "standard input" if name == "-" else name
        record = intake.record_for(shown, options, by=self.actor, roster=self.roster, bills=self.bills)
        if name != "-" and Path(name).is_file():
            return intake.Brought(record, partial(opened, name))
        # A pipe can be read only once, and no upload should have to wait for it.
        copy = stack.enter_context(opened(name))
        return intake.Brought(record, lambda: contextlib.nullcontext(copy))

"""Importing one file: the same for the command, the upload route and the upload page."""

import contextlib
import copy
import gc
import hashlib
import io
from collections.abc import Callable, Iterator
from typing import IO, Any

from django.db import OperationalError, transaction
from django.utils import timezone
from psycopg.errors import DeadlockDetected

from espi import revisions
from espi.atom.content import plain
from espi.ingest import limits, sources
from espi.ingest.greenbutton import reader as greenbutton
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.store import parcels, points
from espi.ingest.store import roster as roster_store
from espi.ingest.tables import readings as tables
from espi.ingest.tables import roster as roster_reader
from espi.ingest.values import Parcel
from espi.models import Import
from espi.revisions import Writing

Progress = Callable[[int], Any]


def record_for(name: str, options: Options, *, by: str, roster: bool = False) -> Import:
    shown = " ".join(plain(name).split())[:500]
    return Import(by=by, name=shown, options=options.given(), roster=roster, status=Import.Status.WAITING)


def run(record: Import, stream: IO[bytes], progress: Progress | None = None) -> Import:
    """Stores all of a file or none of it, and saves the record of what came of it. A dry run saves nothing new."""
    options, report = Options.of(record.options), Report()
    try:
        size = stream.seek(0, io.SEEK_END)
        if size > limits.FILE_BYTES:
            raise Refused(f"the file is larger than the limit of {limits.FILE_BYTES >> 30} GB; split it")
        stream.seek(0)
        digest = hashlib.sha256()
        while data := stream.read(sources.BLOCK):
            digest.update(data)
        record.sha256 = digest.hexdigest()
        stream.seek(0)
        if options.customer:
            points.customer_named(options.customer)
        if progress:
            stream = io.BufferedReader(sources.Watched(stream, progress))
        with Spool() as spool, _without_collection():
            if record.roster:
                _write(record, options, report, lambda write, report: _roster(stream, size, options, write, report))
            else:
                read = list(_parcels(stream, size, options, spool, report))
                _write(record, options, report, lambda write, report: _store(read, options, spool, write, report))
    except Refused as refusal:
        refusal.file = f"{record.name} ({report.member})" if report.member else record.name
        said = {"error": str(refusal), "line": refusal.line, "unknown_meters": report.unknown_meters}
        _finish(record, Import.Status.REFUSED, Report().as_data() | said, options)
    return record


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """An import makes millions of objects and few cycles; looking for cycles would take a third of its time."""
    before = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        gc.set_threshold(*min(before, (700, 10, 10)))


def _parcels(stream: IO[bytes], size: int, options: Options, spool: Spool, report: Report) -> Iterator[Parcel]:
    parcel = None
    for document in sources.Unpacker(size, report).documents(stream):
        if document.kind == sources.XML:
            parcel = greenbutton.read(document.stream, options, spool, report)
        else:
            parcel = tables.read(document, options, spool, report)
        parcel.member = document.member
        yield parcel
    if not parcel:
        raise Refused("the archive holds no meter data")


def _store(read: list[Parcel], options: Options, spool: Spool, write: Writing, report: Report) -> None:
    # A customer file may speak of meters that the usage file beside it brings.
    for parcel in sorted(read, key=lambda each: bool(each.people)):
        report.member = parcel.member
        parcels.store(parcel, options, spool, write, report)


def _roster(stream: IO[bytes], size: int, options: Options, write: Writing, report: Report) -> None:
    stream.seek(0)
    for document in sources.Unpacker(size, report).documents(stream):
        roster_store.store(roster_reader.read(document, options, report), options, write, report)


def _write(record: Import, options: Options, report: Report, work: Callable[[Writing, Report], None]) -> None:
    as_read = copy.deepcopy(vars(report))
    for attempts_left in (2, 1, 0):
        try:
            with transaction.atomic():
                with revisions.writing() as write:
                    work(write, report)
                    if not options.dry_run:
                        write.flush()
                        record.revision_id = write.revision_id if write.made else None
                        _finish(record, Import.Status.STORED, report.as_data(), options)
                transaction.set_rollback(options.dry_run)
            break
        except OperationalError as error:
            # Archives lock their meters file by file, so two of them can wait for each other.
            if not (attempts_left and isinstance(error.__cause__, DeadlockDetected)):
                raise
            vars(report).update(copy.deepcopy(as_read))
    if options.dry_run:
        _finish(record, Import.Status.CHECKED, report.as_data(), options)


def _finish(record: Import, status: str, report: dict[str, Any], options: Options) -> None:
    record.status, record.report, record.finished_at = status, report, timezone.now()
    if record.pk or not options.dry_run:
        record.save()
        record.parts.all().delete()


def as_data(record: Import) -> dict[str, Any]:
    named = {"id": record.public_id if record.pk else None, "file": record.name, "sha256": record.sha256}
    return {**named, "by": record.by, "status": str(record.status), **record.report}

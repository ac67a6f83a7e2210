"""Importing a file: the same for the command, the upload route and the upload page."""

import contextlib
import copy
import gc
import hashlib
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

from django.db import transaction
from django.utils import timezone

from espi.atom.content import plain
from espi.ingest import commodities, known, limits, profiles, sources, transactions
from espi.ingest.greenbutton import reader as greenbutton
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.store import parcels
from espi.ingest.store import roster as roster_store
from espi.ingest.store.gaps import Gaps
from espi.ingest.store.ledger import Ledger
from espi.ingest.systems import formats
from espi.ingest.tables import bills as bills_reader
from espi.ingest.tables import readings as tables
from espi.ingest.tables import roster as roster_reader
from espi.ingest.tenancies import Tenancy
from espi.ingest.values import Parcel, Point
from espi.models import Import
from espi.revisions import Writing

_CAUSES_SHOWN = 5
Progress = Callable[[int], Any]


class Brought(NamedTuple):
    """A file that can be opened as often as needed."""

    record: Import
    open: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def record_for(name: str, options: Options, *, by: str, roster: bool = False, bills: bool = False) -> Import:
    """A profile's options are taken now, so that a file that waits is read as was meant when it came."""
    options = profiles.applied(options)
    shown = " ".join(plain(name).split())[:500]
    return Import(by=by, name=shown, options=options.given(), roster=roster, bills=bills, status=Import.Status.WAITING)


def sha256_of(stream: IO[bytes]) -> str:
    stream.seek(0)
    digest = hashlib.sha256()
    while data := stream.read(sources.BLOCK):
        digest.update(data)
    stream.seek(0)
    return digest.hexdigest()


def run(record: Import, stream: IO[bytes], progress: Progress | None = None) -> Import:
    """Stores all of a file or none of it, and saves the record of what came of it. A dry run saves nothing new."""
    with Spool() as spool, without_collection():
        file = _File(record, stream, spool)
        try:
            file.read(progress)
            transactions.commit(file.store, lambda write: _save(record, write), dry_run=file.options.dry_run)
        except Refused as refusal:
            file.refuse(refusal)
    if record.status != Import.Status.STORED:
        _save(record)
    return record


def run_together(files: Sequence[Brought]) -> None:
    """As `run` for each file, but in one transaction, so that nobody is told of what a later file undoes.

    Each file is read when its turn comes, so that memory does not grow with their number.
    """

    def store(write: Writing, ledger: Ledger) -> None:
        is_spoilt = False
        for record, opened in files:
            if record.status == Import.Status.REFUSED:
                continue
            with opened() as stream, Spool() as spool, without_collection():
                file = _File(record, stream, spool, is_alone=False)
                try:
                    file.read()
                    with transaction.atomic():
                        file.store(write, ledger)
                        write.flush()
                except Refused as refusal:
                    file.refuse(refusal)
                    # The write and the ledger remember what the file began. The other refusals are found first.
                    is_spoilt |= file.is_read
        if is_spoilt:
            raise transactions.StartAgain

    def finish(write: Writing) -> None:
        for file in files:
            _save(file.record, write)

    transactions.commit(store, finish, dry_run=Options.of(files[0].record.options).dry_run)


class _File:
    """One file or archive, from its bytes to the store. It says on its record what came of it."""

    def __init__(self, record: Import, stream: IO[bytes], spool: Spool, *, is_alone: bool = True) -> None:
        self.record = record
        self.stream = stream
        self.spool = spool
        self.is_alone = is_alone
        self.options = Options.of(record.options)
        self.size = stream.seek(0, io.SEEK_END)
        self.parcels: list[Parcel] = []
        self.is_read = False
        self.report = self.report_of_reading = Report()

    def read(self, progress: Progress | None = None) -> None:
        """All that can be done before a lock is taken. A roster is read as it is stored."""
        if self.size > limits.FILE_BYTES:
            raise Refused(f"the file is larger than the limit of {limits.FILE_BYTES >> 30} GB; split it")
        self.record.sha256 = sha256_of(self.stream)
        if self.options.customer:
            known.customer_named(self.options.customer)
        if progress:
            self.stream = io.BufferedReader(sources.Watched(self.stream, progress))
        if not self.record.roster:
            self.parcels = [self.checked_parcel_of(document) for document in self.documents()]
            if not self.parcels:
                raise Refused("the archive holds no meter data")
        self.is_read = True

    def documents(self) -> Iterator[sources.Document]:
        self.stream.seek(0)
        return sources.Unpacker(self.size, self.report, self.options.encoding).documents(self.stream)

    def checked_parcel_of(self, document: sources.Document) -> Parcel:
        """What holds for every reader. A code page matters only where text is kept, or is quoted in a refusal."""
        try:
            parcel = self.parcel_of(document)
        except Refused as refusal:
            if not refusal.cause.isascii():
                sources.check_encoding(document)
            raise
        if parcel.people or any(map(_has_text, parcel.points)):
            sources.check_encoding(document)
        commodities.name(parcel.points, self.options.commodity, self.report)
        return parcel

    def parcel_of(self, document: sources.Document) -> Parcel:
        if self.record.bills:
            formats.require_table(document)
            parcel = bills_reader.read(document, self.options, self.report)
        elif found := formats.of(document):
            parcel = found.read(document, self.options, self.spool, self.report)
        elif document.kind == sources.XML:
            parcel = greenbutton.read(document.stream, self.options, self.spool, self.report)
        else:
            parcel = tables.read(document, self.options, self.spool, self.report)
        parcel.member = document.member
        return parcel

    def store(self, write: Writing, ledger: Ledger) -> None:
        self.report = copy.deepcopy(self.report_of_reading)
        if self.record.roster:
            self.store_roster(write, ledger)
        else:
            self.store_parcels(write, ledger)
        self.check_not_empty()
        self.record.status = Import.Status.CHECKED if self.options.dry_run else Import.Status.STORED
        self.record.report = self.report.as_data()

    def check_not_empty(self) -> None:
        """A nightly job must not pass for done when nothing came of it. The warnings say what was left out."""
        if any(counts.total() for counts in self.report.counts.values()):
            return
        self.report.member = ""
        causes = list(self.report.warnings.values())[:_CAUSES_SHOWN]
        said = "; ".join(each["message"] for each in causes)
        line = next((each["line"] for each in causes if not each["member"]), None)
        raise Refused(f"nothing in the file can be stored: {said or 'it has no rows'}", line=line)

    def store_parcels(self, write: Writing, ledger: Ledger) -> None:
        # A lone file of readings cannot correct itself, so the nightly load is spared the ledger.
        is_plain = self.is_alone and len(self.parcels) == 1 and not self.parcels[0].people
        gaps = Gaps()
        # A customer file may speak of meters that the usage file beside it brings.
        for parcel in sorted(self.parcels, key=lambda each: bool(each.people)):
            self.report.member = parcel.member
            parcels.store(
                parcel, self.options, self.spool, write, self.report, ledger=None if is_plain else ledger, gaps=gaps
            )
        gaps.report(write, self.report)

    def store_roster(self, write: Writing, ledger: Ledger) -> None:
        for document in self.documents():
            formats.require_table(document)
            sources.check_encoding(document)
            tenancies = roster_reader.read(document, self.options, self.report)
            if ledger.left_alone.personal:
                rows = list(tenancies)
                self.count_as_unchanged(rows)
                # A round trip is told by revisions, and a language has none. An account's first row wins.
                said = [row.text for row in reversed(rows) if "language" in row.text]
                roster_store.set_languages({text["account"]: text["language"] for text in said})
            else:
                roster_store.store(tenancies, self.options, write, self.report)
        ledger.note_amendments(sum(counts["corrected"] for counts in self.report.counts.values()))

    def count_as_unchanged(self, tenancies: Iterable[Tenancy]) -> None:
        rows = [tenancy.text for tenancy in tenancies]
        meters = [row["meter"] for row in rows if "meter" in row]
        self.report.count("customers", "unchanged", len({row["account"] for row in rows}))
        self.report.count("usage_points", "unchanged", len(set(meters)))
        self.report.count("agreements", "unchanged", len(meters))

    def refuse(self, refusal: Refused) -> None:
        member = self.report.member
        refusal.file = f"{self.record.name} ({member})" if member else self.record.name
        said = {"error": str(refusal), "line": refusal.line, "unknown_meters": self.report.unknown_meters}
        self.record.status = Import.Status.REFUSED
        self.record.report = Report().as_data() | said


def _has_text(point: Point) -> bool:
    return bool(point.summaries or point.agreement) or not point.reference.isascii()


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """An import makes millions of objects and few cycles; looking for cycles would take a third of its time."""
    before = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        gc.set_threshold(*min(before, (700, 10, 10)))


def _save(record: Import, write: Writing | None = None) -> None:
    record.finished_at = timezone.now()
    if write and write.made and record.status == Import.Status.STORED:
        record.revision_id = write.revision_id
    if record.pk or not record.options.get("dry_run"):
        record.save()
        record.parts.all().delete()


def as_data(record: Import) -> dict[str, Any]:
    return {
        "id": record.public_id if record.pk else None,
        "file": record.name,
        "sha256": record.sha256,
        "by": record.by,
        "status": str(record.status),
        **record.report,
    }

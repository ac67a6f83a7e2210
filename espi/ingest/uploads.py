"""Files take effect in the order they came, since a later one may correct an earlier.

Every upload joins one line in the database. A worker imports the large files, and a small one is imported by its own
request if its turn comes soon. A command first imports what waits, and later uploads wait for the command.
"""

import contextlib
import io
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import IO

from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from espi import sql
from espi.ingest import intake
from espi.ingest.report import Report
from espi.models import Import

AT_ONCE = 2**20
PART = 4 * 2**20
ATTEMPTS = 3
# The seconds for which a request waits for its turn, and between its tries.
PATIENCE = 10.0
_PAUSE = 0.02
_PACKED_MARKS = (b"PK", b"\x1f\x8b")
_USUAL_EXPANSION = 20
# Advisory locks. The database frees them if their holder dies, and the next sweep starts again.
_TURN_LOCK = 0x45535002
_JOINING_LOCK = 0x45535101


def receive(record: Import, file: IO[bytes]) -> Import:
    """Gives the record back, still waiting if the file is large or its turn has not come."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    is_small = _is_small(size, file.read(2))
    file.seek(0)
    if is_small and record.options.get("dry_run"):
        return intake.run(record, file)
    _join(record, file)
    if is_small:
        catch_up(until=record.received_at)
        record.refresh_from_db()
    return record


def catch_up(*, until: datetime | None = None) -> bool:
    """Imports the files that came until then, or until now, as far as a request can. False if some still wait."""
    if not (last := _waiting().last()):
        return True
    files = _waiting().filter(received_at__lte=until or last.received_at)
    deadline = time.monotonic() + PATIENCE
    while first := files.first():
        if not _is_for_a_request(first) or time.monotonic() > deadline:
            return False
        with _turn_if_free() as is_ours:
            # Another process may have been at it in the meantime.
            if is_ours and (record := _waiting().filter(pk=first.pk).first()):
                if record.attempts:
                    # It has failed before, and should not fail one request after another.
                    return False
                _import(record)
        if not is_ours:
            connection.close()
            time.sleep(_PAUSE)
    return True


def work() -> None:
    """Imports all the waiting files, unless another process is at it."""
    with _turn_if_free() as is_ours:
        while is_ours and (record := _waiting().first()):
            _import(record)


@contextlib.contextmanager
def turn_of_a_command() -> Iterator[None]:
    """Imports the files that wait now, and then keeps later ones waiting. Commands share a turn with each other."""
    earlier = list(_waiting().values_list("pk", flat=True))
    with contextlib.ExitStack() as until_the_end:
        with _turn() if earlier else contextlib.nullcontext():
            while record := _waiting().filter(pk__in=earlier).first():
                _import(record)
            # Taken before the other is given up, so that no later upload slips in between.
            until_the_end.enter_context(_turn(is_shared=True))
        yield


def _waiting() -> QuerySet[Import]:
    return Import.objects.filter(status=Import.Status.WAITING).order_by("received_at", "pk")


def _is_small(size: int, head: bytes) -> bool:
    return size <= (AT_ONCE // _USUAL_EXPANSION if head in _PACKED_MARKS else AT_ONCE)


def _is_for_a_request(record: Import) -> bool:
    query = "SELECT length(data), substr(data, 1, 2) FROM espi_uploadpart WHERE upload_id = %s ORDER BY id LIMIT 1"
    # A whole part is larger than a small file, so the first part tells.
    return all(_is_small(size, head) for size, head in sql.rows(query, record.pk))


def _join(record: Import, file: IO[bytes]) -> None:
    with transaction.atomic():
        record.save()
        while data := file.read(PART):
            sql.rows("INSERT INTO espi_uploadpart (upload_id, data) VALUES (%s, %b)", record.pk, data)
        # Its place is taken as it commits, so that no file can appear ahead of one that has had its turn.
        sql.rows("SELECT pg_advisory_xact_lock(%s)", _JOINING_LOCK)
        record.received_at = timezone.now()
        if last := _waiting().exclude(pk=record.pk).last():
            # Another machine's clock may be ahead.
            record.received_at = max(record.received_at, last.received_at + timedelta(microseconds=1))
        record.save(update_fields=["received_at"])


@contextlib.contextmanager
def _turn_if_free() -> Iterator[bool]:
    [(is_ours,)] = sql.rows("SELECT pg_try_advisory_lock(%s)", _TURN_LOCK)
    try:
        yield is_ours
    finally:
        if is_ours:
            sql.rows("SELECT pg_advisory_unlock(%s)", _TURN_LOCK)


@contextlib.contextmanager
def _turn(*, is_shared: bool = False) -> Iterator[None]:
    suffix = "_shared" if is_shared else ""
    sql.rows(f"SELECT pg_advisory_lock{suffix}(%s)", _TURN_LOCK)
    try:
        yield
    finally:
        sql.rows(f"SELECT pg_advisory_unlock{suffix}(%s)", _TURN_LOCK)


def _import(record: Import) -> None:
    if record.attempts >= ATTEMPTS:
        _give_up(record)
        return
    Import.objects.filter(pk=record.pk).update(attempts=F("attempts") + 1)
    with tempfile.TemporaryFile() as file:
        for part_id in record.parts.order_by("pk").values_list("pk", flat=True):
            [(data,)] = sql.rows("SELECT data FROM espi_uploadpart WHERE id = %s", part_id)
            file.write(data)
        intake.run(record, file)


def _give_up(record: Import) -> None:
    record.report = Report().as_data() | {"error": f"{record.name}: the import failed {ATTEMPTS} times; see the log"}
    record.status = Import.Status.REFUSED
    record.finished_at = timezone.now()
    record.save()
    record.parts.all().delete()

"""Uploaded files: a small one is imported at once, and a large one waits in the database for a worker."""

import io
import tempfile
from typing import IO

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from espi import sql
from espi.ingest import intake
from espi.ingest.report import Report
from espi.models import Import

AT_ONCE = 2**20
PART = 4 * 2**20
ATTEMPTS = 3
_LOCKS = 0x45535002


def receive(record: Import, file: IO[bytes]) -> Import:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    is_packed = file.read(2) in (b"PK", b"\x1f\x8b")
    file.seek(0)
    if size <= (AT_ONCE // 20 if is_packed else AT_ONCE):
        return intake.run(record, file)
    with transaction.atomic():
        record.save()
        while data := file.read(PART):
            sql.rows("INSERT INTO espi_uploadpart (upload_id, data) VALUES (%s, %b)", record.pk, data)
    return record


def work() -> None:
    """Imports the waiting files in the order they came, since a later one may correct an earlier."""
    # The database frees this lock if the worker dies, and the next sweep starts again.
    if not sql.rows("SELECT pg_try_advisory_lock(%s)", _LOCKS)[0][0]:
        return
    try:
        while record := Import.objects.filter(status=Import.Status.WAITING).order_by("pk").first():
            if record.attempts >= ATTEMPTS:
                record.report = Report().as_data() | {
                    "error": f"{record.name}: the import failed {ATTEMPTS} times; see the log"
                }
                record.status, record.finished_at = Import.Status.REFUSED, timezone.now()
                record.save()
                record.parts.all().delete()
                continue
            Import.objects.filter(pk=record.pk).update(attempts=F("attempts") + 1)
            with tempfile.TemporaryFile() as file:
                for part in record.parts.order_by("pk").values_list("pk", flat=True):
                    file.write(sql.rows("SELECT data FROM espi_uploadpart WHERE id = %s", part)[0][0])
                intake.run(record, file)
    finally:
        sql.rows("SELECT pg_advisory_unlock(%s)", _LOCKS)

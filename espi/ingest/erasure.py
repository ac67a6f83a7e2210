"""Erasing what the store and its import records hold of one customer."""

from collections.abc import Iterable
from typing import Any

from django.db.models import Q
from django.utils import timezone

from espi.ingest import edits, totals
from espi.ingest.report import Report
from espi.ingest.store import blocks, points, series, summaries
from espi.ingest.values import Summary
from espi.mentions import Names
from espi.models import (
    CustomerAgreement,
    Deletion,
    Import,
    Installation,
    IntervalBlock,
    MeterReading,
    RetailCustomer,
    SupersededReadings,
    UploadPart,
    UsagePoint,
)
from espi.models.summaries import SUMMARIES
from espi.revisions import Writing
from espi.selection import period
from espi.series import Readings, Span, pack, unpack


def erase_tenancies(customer: RetailCustomer, names: Names, write: Writing) -> list[str]:
    """Gives the references of the usage points that went too, because nothing else was left of them."""
    agreements = list(customer.agreements.all())
    rows = points.lock([each.usage_point_id for each in agreements])
    for agreement in agreements:
        span = period(agreement.start, agreement.end)
        _erase_readings(agreement.usage_point_id, span, write)
        _erase_superseded(agreement.usage_point_id, span)
        _erase_summaries(agreement.usage_point_id, span)
        totals.erase(_numbers_of(rows[agreement.usage_point_id]), span)
        write.changed(agreement.usage_point_id, "CustomerAgreement")
    customer.agreements.all().delete()
    Deletion.objects.filter(customer_id=customer.pk).delete()
    gone: list[str] = []
    for row in rows.values():
        if _is_in_use(row.id):
            _forget_links(row, names)
        else:
            numbers = _numbers_of(row)
            edits.delete_usage_point(row, write)
            gone += numbers - points.by_reference(list(numbers)).keys()
    return gone


def _numbers_of(row: points.Row) -> set[str]:
    """All that it has gone by, since its reference changes with its meter."""
    meters = Installation.objects.filter(usage_point=row.id).values_list("meter", flat=True)
    return {row.reference, row.service_point, *meters} - {""}


def _outside(readings: Readings, span: Span) -> Readings:
    """A reading that straddles a move is nobody's to see, and goes too."""
    start, end = span
    kept = [
        place for place, each in enumerate(readings) if each.start >= end or each.start + (each.duration or 1) <= start
    ]
    return readings.pick(kept)


def _erase_readings(point_id: int, span: Span, write: Writing) -> None:
    for target in series.load([point_id])[point_id]:
        editor = blocks.Editor(write, [(target, span)])
        for day, block in list(editor.overlapping(target, span)):
            editor.put(target, day, _outside(unpack(block.packed), span))
        editor.save()
        blocks.drop_if_empty(target, write)


def _erase_superseded(point_id: int, span: Span) -> None:
    start, end = span
    for record in SupersededReadings.objects.filter(usage_point=point_id, start__lt=end, end__gt=start):
        kept = _outside(unpack(bytes(record.packed)), span)
        if kept.starts:
            record.start, record.end = blocks.span_of(kept)
            record.packed = pack(kept)
            record.save()
        else:
            record.delete()


def _erase_summaries(point_id: int, span: Span) -> None:
    start, end = span
    for resource, model in SUMMARIES.items():
        held = model.objects.filter(usage_point=point_id)
        held.filter(start__lt=end, end__gt=start).delete()
        # A correction may have moved a bill out of the tenancy.
        for row in held.exclude(superseded=[]):
            kept = [each for each in row.superseded if not _is_about(span, resource, each["content"])]
            held.filter(pk=row.pk).update(superseded=kept)


def _is_about(span: Span, resource: str, content: dict[str, Any]) -> bool:
    covered = summaries.settled(Summary(resource, dict(content)), Report())
    return covered is not None and covered[0] < span[1] and covered[1] > span[0]


def _is_in_use(point_id: int) -> bool:
    others = (CustomerAgreement, SupersededReadings, *SUMMARIES.values())
    has_readings = IntervalBlock.objects.filter(meter_reading__usage_point=point_id).exists()
    return has_readings or any(model.objects.filter(usage_point=point_id).exists() for model in others)


def _forget_links(row: points.Row, names: Names) -> None:
    """A Green Button file's links may hold the account number. A listed reference is the utility's own, and stays."""
    stored = UsagePoint.objects.filter(pk=row.id)
    if names.are_in(row.source):
        stored.update(source="")
    if not row.listed and names.are_in(row.reference):
        stored.update(reference=row.public_id)
    for each in MeterReading.objects.filter(usage_point=row.id):
        if names.are_in(each.source):
            MeterReading.objects.filter(pk=each.pk).update(source="")


def erase_imports(*, customer_names: Iterable[str], references: Iterable[str]) -> None:
    """Blanks the records of the files that were brought for that customer or those meters. None is still imported."""
    condition = Q(options__meter__in=list(references))
    for name in customer_names:
        condition |= Q(options__customer=name)
        if "@" in name:
            condition |= Q(options__customer__iexact=name)
    theirs = Import.objects.filter(condition)
    UploadPart.objects.filter(upload__in=theirs).delete()
    theirs.filter(status=Import.Status.WAITING).update(status=Import.Status.REFUSED, finished_at=timezone.now())
    theirs.update(name="erased", sha256="", options={}, report={})


def strike_from_imports(names: Names) -> None:
    """For the files that were about others too."""
    for record in Import.objects.filter(names.may_be_in("name", "options", "report")).select_for_update(no_key=True):
        record.name = names.struck_from(record.name)
        record.report = names.struck_from(record.report)
        # A waiting file will be read by its options.
        if record.status != Import.Status.WAITING:
            record.options = names.struck_from(record.options)
        record.save(update_fields=["name", "report", "options"])

"""Creating, replacing and deleting one resource. Readings and summaries go the way of an import."""

from collections.abc import Mapping
from typing import Any

from django.db import IntegrityError, transaction
from lxml import etree

from espi import codes, localtime
from espi.feeds.usage import block_id
from espi.ingest.greenbutton import blocks as block_reader
from espi.ingest.options import Options
from espi.ingest.report import Conflict, Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.store import blocks, customers, parcels, points, series, summaries
from espi.ingest.values import Parcel, Point, Series, Summary
from espi.models import CustomerAgreement, MeterReading, ReadingType, RetailCustomer, UsagePoint
from espi.models.base import new_public_id
from espi.models.summaries import SUMMARIES
from espi.revisions import Writing
from espi.series import unpack


def _store(point: Point, spool: Spool, write: Writing, overlap: str = "") -> None:
    parcels.store(Parcel([point]), Options(overlap=overlap), spool, write, Report())


def create_usage_point(
    reference: str, service: int | None, zone: str, customer: RetailCustomer | None, write: Writing
) -> points.Row:
    points.lock_naming()
    if points.by_reference([reference]):
        raise Conflict(f"a usage point with the reference {reference!r} exists")
    point = Point(reference, service=service, zone=zone)
    matcher = points.Matcher(Options(), customer, Report())
    point.stored_id = matcher.create([point], write)[point]
    return matcher.match([point], write)[point]


def replace_usage_point(row: points.Row, service: int | None, zone: str, write: Writing) -> None:
    if service not in (None, row.service) and row.service is not None and series.load([row.id]):
        raise Conflict("the ServiceCategory cannot change while the usage point has series, since consent goes by it")
    points.name_service(row, service, write)
    if zone:
        points.rezone(row, zone, write)


def delete_usage_point(row: points.Row, write: Writing) -> None:
    write.changed(row.id, "UsagePoint", deleted_path="")
    ReadingType.objects.filter(meter_reading__usage_point=row.id).delete()
    UsagePoint.objects.filter(pk=row.id).delete()


def _codes(content: Mapping[str, Any]) -> dict[str, int]:
    given = {name: code for name, code in content.items() if isinstance(code, int)}
    if not given.get("uom"):
        raise Refused("a ReadingType needs a uom")
    if given.setdefault("powerOfTenMultiplier", 0) not in codes.MULTIPLIERS:
        raise Refused(f"powerOfTenMultiplier must be one of {', '.join(map(str, codes.MULTIPLIERS))}")
    return {"intervalLength": 0, **given}


def create_reading_type(content: Mapping[str, Any], write: Writing) -> ReadingType:
    return ReadingType.objects.create(content=_codes(content), **write.new())


def replace_reading_type(public_id: str, content: Mapping[str, Any], row: points.Row | None, write: Writing) -> None:
    stored = ReadingType.objects.select_for_update().get(public_id=public_id)
    if not row:
        stored.content = _codes(content)
        stored.revision_id = write.revision_id
        stored.save()
        return
    new = codes.completed(_codes(content), service=row.service)
    target = stored_series(row, type_id=stored.pk)
    fixed = [name for name in ("uom", "powerOfTenMultiplier", "intervalLength") if new[name] != stored.content[name]]
    if fixed and stored.meter_reading.blocks.exists():
        raise Conflict(f"{fixed[0]} cannot change while the series has readings, since it gives them their meaning")
    if new != stored.content:
        found = {"meaning": codes.meaning(new), "interval": codes.interval_of(new["intervalLength"])}
        try:
            with transaction.atomic():
                MeterReading.objects.filter(pk=target.id).update(**found)
        except IntegrityError as error:
            raise Conflict("the usage point has another series that measures the same") from error
        # For those whose consent covered only what it was.
        path = f"MeterReading/{target.public_id}"
        for span in blocks.years(target):
            write.changed(row.id, "MeterReading", span, deleted_path=path, reading_type=target.reading_type)
        series.describe(target, new, write)
        blocks.redate(target, write)


def delete_reading_type(public_id: str, write: Writing) -> None:
    if not ReadingType.objects.filter(public_id=public_id, meter_reading=None).delete()[0]:
        raise Conflict("a MeterReading uses this ReadingType; delete that, and both go")
    write.touch()


def stored_series(row: points.Row, public_id: str = "", type_id: int = 0) -> series.Stored:
    found = (each for each in series.load([row.id])[row.id] if each.type_id == type_id or each.public_id == public_id)
    return next(found)


def create_meter_reading(row: points.Row, type_id: str, write: Writing) -> str:
    """Takes over the ReadingType if it is unused, and otherwise a copy of it."""
    described = ReadingType.objects.select_for_update().filter(public_id=type_id).first()
    if not described:
        raise Refused("a MeterReading needs a related link to a ReadingType; POST that first")
    if MeterReading.objects.filter(reading_type=described).exists():
        described = ReadingType(content=described.content, **write.new())
    described.content = codes.completed(described.content, service=row.service)
    described.revision_id = write.revision_id
    described.save()
    meaning = codes.meaning(described.content)
    interval = codes.interval_of(described.content["intervalLength"])
    alike = MeterReading.objects.filter(usage_point=row.id, meaning=meaning, interval=interval)
    made = MeterReading.objects.create(
        public_id=new_public_id(),
        usage_point_id=row.id,
        reading_type=described,
        meaning=meaning,
        interval=interval,
        channel=max(alike.values_list("channel", flat=True), default=-1) + 1,
        source_exponent=described.content["powerOfTenMultiplier"],
        **write.new(),
    )
    write.changed(row.id, "MeterReading", reading_type=described.content)
    return made.public_id


def delete_meter_reading(target: series.Stored, write: Writing) -> None:
    blocks.withdraw(target, write)
    blocks.drop_if_empty(target, write)


def store_block(
    row: points.Row, target: series.Stored, element: etree._Element, day: int | None, overlap: str, write: Writing
) -> str:
    """Adds readings to a series; with a day, they take the place of that day's. Gives the first block's id."""
    points.follow_rules([row], write)
    elements = list(element.iterchildren("{*}IntervalReading"))
    if not elements:
        raise Refused("the IntervalBlock has no IntervalReading", line=element.sourceline)
    readings = block_reader.read(elements, Report())
    if block_reader.UNKNOWN in (*readings.starts, *readings.durations, *readings.values):
        raise Refused("each IntervalReading needs a timePeriod and a value", line=element.sourceline)
    readings.exponent = target.reading_type["powerOfTenMultiplier"]
    sent = Series(target.reading_type, line=element.sourceline, stored_id=target.id)
    with Spool() as spool:
        sent.add(readings, spool)
        days = {localtime.day_of(row.zone, start)[0] for start in readings.starts}
        if day is not None:
            if days != {day}:
                raise Refused("a reading starts outside this block's day; POST it to the collection")
            _keep_only(target, day, set(readings.starts), write)
        _store(Point(stored_id=row.id, series=[sent]), spool, write, overlap if day is None else "replace")
    return block_id(target.public_id, min(days))


def _keep_only(target: series.Stored, day: int, starts: set[int], write: Writing) -> None:
    editor = blocks.Editor(write, [(target, (min(starts), max(starts)))])
    if block := editor.get(target, day):
        old = unpack(block.packed)
        if gone := [place for place, start in enumerate(old.starts) if start not in starts]:
            editor.keep_on_record(target, old.pick(gone))
            editor.put(target, day, old.pick([place for place, start in enumerate(old.starts) if start in starts]))
            editor.save()


def store_summary(
    row: points.Row, resource: str, content: dict[str, Any], public_id: str | None, write: Writing
) -> str:
    content.pop("batchItemInfo", None)
    summary = Summary(resource, content)
    if not (span := summaries.settled(summary, Report())):
        raise Refused(f"the {resource}'s period is not between the years 1970 and 9999")
    start, end = span
    held = SUMMARIES[resource].objects.filter(usage_point=row.id)
    if not public_id:
        with Spool() as spool:
            _store(Point(stored_id=row.id, summaries=[summary]), spool, write)
        return next(each.public_id for each in held.filter(start=start, end=end) if each.content == content)
    stored = held.get(public_id=public_id)
    if stored.content != content:
        if (stored.start, stored.end) != span:
            if held.filter(start=start, end=end).exists():
                raise Conflict(f"another {resource} has that period")
            write.changed(row.id, resource, (stored.start, stored.end), deleted_path=f"{resource}/{public_id}")
        stored.start, stored.end = span
        summaries.correct(stored, content, write)
        write.changed(row.id, resource, span)
    return public_id


def delete_summary(row: points.Row, resource: str, public_id: str, write: Writing) -> None:
    stored = SUMMARIES[resource].objects.get(usage_point=row.id, public_id=public_id)
    write.changed(row.id, resource, (stored.start, stored.end), deleted_path=f"{resource}/{public_id}")
    stored.delete()


def create_agreement(customer: RetailCustomer, point_id: str, details: dict[str, Any], write: Writing) -> str:
    point = UsagePoint.objects.filter(public_id=point_id, sandbox=customer.sandbox).first()
    if not point:
        raise Refused("a CustomerAgreement needs a related link to a UsagePoint")
    agreement = CustomerAgreement(customer=customer, usage_point=point, **details, **write.new())
    agreement.widened_id = write.revision_id
    customers.save(agreement)
    write.changed(point.pk, "CustomerAgreement")
    return agreement.public_id

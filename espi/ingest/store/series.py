"""Finding the stored series that a sent one continues, by what it measures."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from espi import codes, sql
from espi.feeds.queries import parsed
from espi.ingest import spacing
from espi.ingest.options import Options
from espi.ingest.report import Refused
from espi.ingest.store import currencies
from espi.ingest.values import Part, Series
from espi.localtime import DAY
from espi.models import MeterReading, ReadingType
from espi.models.base import new_public_id
from espi.revisions import Writing
from espi.series import overlap, union

TABLE = "table"
# Bills and days from different systems may disagree by the hour of a clock change.
SLACK = 3600
_PUBLISHED_COLUMNS = {"id": "int8", "public_id": "varchar", "published_at": "timestamptz", "revision_id": "int8"}
_READING_TYPE_COLUMNS = _PUBLISHED_COLUMNS | {"content": "jsonb"}
_METER_READING_COLUMNS = _PUBLISHED_COLUMNS | {
    "usage_point_id": "int8",
    "reading_type_id": "int8",
    "meaning": "varchar",
    "interval": "int8",
    "channel": "int4",
    "source": "text",
    "source_exponent": "int2",
    "longest": "int8",
    "meter_index": "int4",
}


@dataclass(slots=True, eq=False)
class Stored:
    id: int
    point_id: int
    public_id: str
    meaning: str
    interval: int
    channel: int
    source: str
    source_exponent: int
    longest: int
    type_id: int
    # Shared between series: replace it, never change it.
    reading_type: dict[str, int]
    meter_index: int = 0


@dataclass(slots=True, eq=False)
class Strand:
    """The readings of a file that go to one stored series."""

    series: Series
    reading_type: dict[str, int]
    meaning: str
    interval: int
    part: Part
    # The power of ten by which its values are yet to be scaled.
    shift: int
    target: Stored = None  # type: ignore[assignment]


def load(point_ids: Sequence[int]) -> dict[int, list[Stored]]:
    found: dict[int, list[Stored]] = defaultdict(list)
    query = """
        SELECT m.id, m.usage_point_id, m.public_id, m.meaning, m.interval, m.channel, m.source, m.source_exponent,
               m.longest, t.id, (SELECT content::text FROM espi_readingtype WHERE id = t.id), m.meter_index
        FROM espi_meterreading m, LATERAL (SELECT m.reading_type_id AS id) t
        WHERE m.usage_point_id = ANY(%s::bigint[]) ORDER BY m.id"""
    for *columns, content, meter_index in sql.rows(query, sql.integers(point_ids)):
        stored = Stored(*columns, parsed(content), meter_index)  # type: ignore[call-arg]
        found[stored.point_id].append(stored)
    return found


@lru_cache(maxsize=1024)
def completed(given: tuple[tuple[str, int], ...], service: int | None, interval: int) -> tuple[dict[str, int], str]:
    content = codes.completed(dict(given), service=service)
    stated = content.get("intervalLength", 0)
    if not (stated and interval in (0, codes.interval_of(stated))):
        content["intervalLength"] = interval
    content["powerOfTenMultiplier"] = codes.multiplier_for(min(content.get("powerOfTenMultiplier", 0), 12))
    return content, codes.meaning(content)


def _with_unit(series: Series, stored: list[Stored], options: Options) -> tuple[dict[str, int], int]:
    """The series' ReadingType with a unit, and the scale of its numbers where that is not yet applied."""
    given = series.reading_type
    if "uom" in given:
        return given, 0
    if unit := codes.unit_named(options.unit):
        if unit.exponent and given.get("powerOfTenMultiplier", 0) > 0:
            cause = f"both --unit {options.unit} and the file's powerOfTenMultiplier would scale the values"
            raise Refused(cause, line=series.line, option=f"--unit {codes.symbol(unit.uom)}")
        series.source_exponent = shift = unit.exponent + given.get("powerOfTenMultiplier", 0)
        return given | {"uom": unit.uom, "powerOfTenMultiplier": min(shift, 0)}, shift
    # A table's numbers are in an everyday unit and XML's in the standard's, so neither tells the other's.
    alike = [each for each in stored if (each.source == TABLE) == series.from_table]
    alike = [each for each in alike if series.source and each.source == series.source] or alike
    flow = given.get("flowDirection")
    alike = [each for each in alike if flow in (None, each.reading_type["flowDirection"])] or alike
    if len({(each.meaning, each.source_exponent) for each in alike}) != 1:
        raise Refused("the file does not say in which unit its readings are", line=series.line, option="--unit")
    series.source_exponent = shift = given.get("powerOfTenMultiplier", alike[0].source_exponent)
    return alike[0].reading_type | given, shift


def _by_interval(series: Series) -> dict[int, Part]:
    """Each usual interval is a series of its own. Readings of odd lengths stay with the commonest."""
    if len(series.parts) < 2:
        return series.parts
    sizes = {interval: sum(chunk.size for chunk in part.chunks) for interval, part in series.parts.items()}
    commonest = max(sizes, key=lambda interval: (spacing.is_usual(interval), sizes[interval], interval))
    parts: dict[int, Part] = defaultdict(Part)
    for interval, part in series.parts.items():
        _extend(parts[interval if spacing.is_usual(interval) and not series.stored_id else commonest], part)
    return parts


def _extend(part: Part, more: Part) -> None:
    part.chunks = part.chunks + more.chunks
    part.spans = union(part.spans + more.spans)
    part.costs = max(part.costs, more.costs)


def strands(sent: list[Series], stored: list[Stored], service: int | None, options: Options) -> list[Strand]:
    """A usage point's sent series, each with its stored one, or with a new one whose id is 0."""
    groups: dict[tuple[str, int, int], list[Strand]] = defaultdict(list)
    for series in sent:
        given, shift = _with_unit(series, stored, options) if series.parts else ({}, 0)
        if not given.get("currency") and (currency := currencies.of_option(options)):
            given = given | {"currency": currency}
        for interval, part in _by_interval(series).items():
            content, meaning = completed(tuple(given.items()), service, interval)
            strand = Strand(series, content, meaning, interval, Part(part.chunks, part.spans, part.costs), shift)
            group = groups[meaning, interval, series.meter_index]
            if not any(_joins(strand, earlier, stored) for earlier in group):
                group.append(strand)
    # The registers of other meters take up channels too.
    known = stored
    for (meaning, interval, meter_index), group in groups.items():
        if group[0].series.stored_id:
            group[0].target = next(each for each in stored if each.id == group[0].series.stored_id)
        else:
            alike = [each for each in known if each.meaning == meaning and each.interval == interval]
            if new := _match(group, [each for each in alike if each.meter_index == meter_index], alike):
                known = known + new
    return [strand for group in groups.values() for strand in group]


def _joins(strand: Strand, earlier: Strand, stored: list[Stored]) -> bool:
    """Alike series that never overlap are one: some senders start a MeterReading for each bill."""
    sources = (strand.series.source, earlier.series.source)
    # A table may name a usage point by several numbers.
    are_of_a_table = strand.series.from_table and earlier.series.from_table
    is_one_sender = strand.series.source == earlier.series.source and (bool(strand.series.source) or are_of_a_table)
    if strand.reading_type.get(codes.CHANNEL) != earlier.reading_type.get(codes.CHANNEL):
        return False
    if strand.shift != earlier.shift or strand.reading_type.get("currency") != earlier.reading_type.get("currency"):
        return False
    if not is_one_sender:
        slack = SLACK if strand.interval >= DAY else 0
        if any(overlap(earlier.part.spans, *span) > slack for span in strand.part.spans):
            return False
        if sum(any(_is_named(each, source) for source in sources) for each in stored) > 1:
            return False
    _extend(earlier.part, strand.part)
    return True


def _is_named(stored: Stored, source: str) -> bool:
    return bool(source) and (source == stored.source or source.endswith(stored.public_id))


def _match(group: list[Strand], stored: list[Stored], alike: list[Stored]) -> list[Stored]:
    """Gives each strand one of the stored series, or a new one on a channel that no alike one has. Gives the new."""
    if not group[0].series.meter_index and all(codes.CHANNEL in strand.reading_type for strand in group):
        by_channel = {each.channel: each for each in stored}
        for strand in group:
            channel = strand.reading_type[codes.CHANNEL]
            strand.target = by_channel.get(channel) or by_channel.setdefault(channel, _new(strand, channel))
        return []
    if len(group) == len(stored) == 1:
        group[0].target = stored[0]
        return []
    free = sorted(stored, key=lambda each: each.channel)
    waiting = list(group)
    for fits in (
        lambda strand, each: _is_named(each, strand.series.source),
        lambda strand, each: strand.reading_type == each.reading_type,
    ):
        for strand in list(waiting):
            candidates = [each for each in free if fits(strand, each)]
            if len(candidates) == 1 and sum(fits(other, candidates[0]) for other in waiting) == 1:
                strand.target = candidates[0]
                free.remove(strand.target)
                waiting.remove(strand)
    if waiting and len(waiting) < len(free):
        cause = f"{len(free)} stored series are alike, and nothing tells which one the file continues"
        raise Refused(f"{cause}; send them together, or under their earlier links", line=waiting[0].series.line)
    channel = max((each.channel for each in alike), default=-1)
    for strand in waiting:
        if free:
            strand.target = free.pop(0)
            continue
        channel += 1
        strand.target = _new(strand, channel)
    return [strand.target for strand in waiting if not strand.target.id]


def _new(strand: Strand, channel: int) -> Stored:
    return Stored(
        id=0,
        point_id=0,
        public_id=new_public_id(),
        meaning=strand.meaning,
        interval=strand.interval,
        channel=channel,
        source=_source(strand.series),
        source_exponent=strand.series.source_exponent,
        longest=0,
        type_id=0,
        reading_type=strand.reading_type,
        meter_index=strand.series.meter_index,
    )


def _source(series: Series) -> str:
    return TABLE if series.from_table else series.source[:500]


def is_from(target: Stored, series: Series) -> bool:
    """Whether the stored series' last sender was this one."""
    return target.source == _source(series) and target.source_exponent == series.source_exponent


def create(new: list[Stored], write: Writing) -> None:
    if not new:
        return
    query = """
        SELECT nextval(pg_get_serial_sequence('espi_meterreading', 'id')),
               nextval(pg_get_serial_sequence('espi_readingtype', 'id')) FROM generate_series(1, %s)"""
    for each, ids in zip(new, sql.rows(query, len(new)), strict=True):
        each.id, each.type_id = ids
    dated = (write.began_at, write.revision_id)
    types = ((each.type_id, new_public_id(), *dated, each.reading_type) for each in new)
    sql.copy("espi_readingtype", _READING_TYPE_COLUMNS, types)
    records = (
        (
            each.id,
            each.public_id,
            *dated,
            each.point_id,
            each.type_id,
            each.meaning,
            each.interval,
            each.channel,
            each.source,
            each.source_exponent,
            each.longest,
            each.meter_index,
        )
        for each in new
    )
    sql.copy("espi_meterreading", _METER_READING_COLUMNS, records)


def remember_sender(strand: Strand, write: Writing) -> None:
    """Keeps what a later file without a unit will need, and a currency that was not known."""
    target = strand.target
    series = strand.series
    if not series.stored_id and not is_from(target, series):
        target.source = _source(series)
        target.source_exponent = series.source_exponent
        MeterReading.objects.filter(pk=target.id).update(source=target.source, source_exponent=target.source_exponent)
    if sent := strand.reading_type.get("currency"):
        _keep_currency(target, sent, write, series.line)


def _keep_currency(target: Stored, sent: int, write: Writing, line: int | None) -> None:
    known = target.reading_type.get("currency")
    if known == sent:
        return
    if known:
        names = (codes.currency_name(sent), codes.currency_name(known))
        raise Refused("the file's currency is {}, and the stored series' is {}".format(*names), line=line)
    named = target.reading_type | {"currency": sent}
    if currencies.is_served_already(sent):
        target.reading_type = named
        ReadingType.objects.filter(pk=target.type_id).update(content=named)
    else:
        describe(target, named, write)


def describe(target: Stored, reading_type: dict[str, int], write: Writing) -> None:
    target.reading_type = reading_type
    query = "UPDATE espi_readingtype SET content = %s, revision_id = %s WHERE id = %s"
    sql.rows(query, json.dumps(reading_type), write.revision_id, target.type_id)
    write.changed(target.point_id, "ReadingType", reading_type=reading_type)

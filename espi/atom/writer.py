"""Streams entries as Atom. Readings, ids and links are formatted as bytes; whatever holds text is escaped."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from django.conf import settings

from espi.atom import content, links, schema
from espi.resources import USAGE, BlockContent, Entry
from espi.series import Readings

MEDIA_TYPE = "application/atom+xml"
CHUNK = 384 * 1024
DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
_OPENING = (
    b"<espi:IntervalBlock><espi:interval><espi:duration>%d</espi:duration><espi:start>%d</espi:start></espi:interval>"
)


@lru_cache(maxsize=4096)
def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    return escape(content.plain(text))


@lru_cache(maxsize=1024)
def _detail(name: str, value: Any) -> bytes:
    if value is None:
        return b""
    if name == "quality":
        one = b"<espi:ReadingQuality><espi:quality>%d</espi:quality></espi:ReadingQuality>"
        return b"".join(one % code for code in value)
    return f"<espi:{name}>{value:d}</espi:{name}>".encode()


class _Digits(dict[int, bytes]):
    """Numbers as text. Readings repeat the same few thousand, and looking one up is quicker than formatting it."""

    def __missing__(self, number: int) -> bytes:
        if len(self) > 50_000:
            self.clear()
        self[number] = text = b"%d" % number
        return text


_digits = _Digits().__getitem__


@lru_cache(maxsize=1024)
def _starts(first: int, step: int, count: int) -> list[bytes]:
    """Every meter has the same days."""
    return (b"%d " * count % tuple(range(first, first + step * count, step))).split()


@lru_cache(maxsize=64)
def _plain_pieces(step: int, count: int) -> list[bytes]:
    """A block of readings without details, with room for its opening, its starts and its values."""
    first = b"<espi:IntervalReading><espi:timePeriod><espi:duration>%d</espi:duration><espi:start>" % step
    last = b"</espi:value></espi:IntervalReading>"
    pieces = [last + first, b"", b"</espi:start></espi:timePeriod><espi:value>", b""] * count
    return [first, *pieces[1:], last + b"</espi:IntervalBlock>"]


def block_xml(readings: Readings) -> bytes:
    count = len(readings.starts)
    first = readings.starts[0]
    step = readings.durations[0]
    if readings.details or count > 300 or not readings.is_regular():
        return _any_block(readings)
    pieces = _plain_pieces(step, count).copy()
    pieces[0] = _OPENING % (step * count, first) + pieces[0]
    pieces[1::4] = _starts(first, step, count)
    pieces[3::4] = map(_digits, readings.values)
    return b"".join(pieces)


def _any_block(readings: Readings) -> bytes:
    """One join writes all the readings: a column that never varies becomes part of the text between the others."""
    count = len(readings)
    starts = readings.starts
    durations = readings.durations
    between = [b"<espi:IntervalReading>"]
    columns: list[Iterable[bytes]] = []

    def vary(before: bytes, column: Iterable[bytes], after: bytes) -> None:
        between[-1] += before
        columns.append(column)
        between.append(after)

    def details(*names: str) -> None:
        for name in filter(readings.details.__contains__, names):
            column = readings.details[name]
            if column.count(column[0]) == count:
                between[-1] += _detail(name, column[0])
            elif name == "cost" and None not in column:
                vary(b"<espi:cost>", map(_digits, column), b"</espi:cost>")
            else:
                vary(b"", [_detail(name, value) for value in column], b"")

    details("cost", "quality")
    between[-1] += b"<espi:timePeriod><espi:duration>"
    if readings.is_regular() and count <= 300:
        between[-1] += _digits(durations[0])
        written = _starts(starts[0], durations[0], count)
        end = starts[-1] + durations[0]
    else:
        vary(b"", map(_digits, durations), b"")
        written = [b"%d" % start for start in starts]
        end = readings.end()
    vary(b"</espi:duration><espi:start>", written, b"</espi:start></espi:timePeriod>")
    vary(b"<espi:value>", map(_digits, readings.values), b"</espi:value>")
    details("consumptionTier", "tou", "cpp")
    between[-1] += b"</espi:IntervalReading>"

    stride = 2 * len(columns)
    pieces = [between[-1] + between[0]] * (stride * count + 1)
    for place, column in enumerate(columns):
        pieces[2 * place + 1 :: stride] = column
        if place:
            pieces[2 * place : -1 : stride] = [between[place]] * count
    pieces[0] = _OPENING % (end - starts[0], starts[0]) + between[0]
    pieces[-1] = between[-1] + b"</espi:IntervalBlock>"
    return b"".join(pieces)


def _namespaces(family: str) -> str:
    return f' xmlns="{schema.ATOM}" xmlns:{family}="{schema.NAMESPACES[family]}"'


def _link(rel: str, href: str, media_type: str) -> str:
    return f'<link rel="{rel}" href={quoteattr(href)} type="{media_type}"/>'


def _certificate() -> str:
    number = settings.CUSTODIAN_CERTIFICATE_ID
    return _link("related", f"https://cert.greenbuttonalliance.org/certificate/{number}", "text/html") if number else ""


@lru_cache(maxsize=4096)
def _closing(published_at: datetime, updated_at: datetime) -> bytes:
    """A night's entries share their dates."""
    published = timestamp(min(published_at, updated_at))
    return f"</content><published>{published}</published><updated>{timestamp(updated_at)}</updated></entry>\n".encode()


@lru_cache(maxsize=1024)
def _zone_xml(family: str, **parameters: int | str) -> bytes:
    """Every poll ends with one of a few."""
    return content.encode("LocalTimeParameters", parameters, family)


def _entry(entry: Entry, base: str, attributes: str = "", more_links: str = "") -> tuple[bytes, bytes, bytes]:
    up = entry.path.rpartition("/")[0]
    name = up.rpartition("/")[2]
    related = ""
    for path in entry.related:
        related += f'<link rel="related" href="{base}{path}" type="{links.type_of(path)}"/>'
    if isinstance(entry.content, bytes):
        body = entry.content
    elif isinstance(entry.content, BlockContent):
        body = block_xml(entry.content.readings)
    elif name == "LocalTimeParameters":
        body = _zone_xml(entry.family, **entry.content)
    else:
        body = content.encode(name, entry.content, entry.family)
    head = (
        f"<entry{attributes}><id>{links.atom_id(entry.path)}</id>"
        f'<link rel="self" href="{base}{entry.path}" type="espi-entry/{name}"/>'
        f'<link rel="up" href="{base}{up}" type="espi-feed/{name}"/>{related}{more_links}'
        f"<title>{_text(entry.title)}</title><content>"
    )
    return head.encode(), body, _closing(entry.published_at, entry.updated_at)


def entry_xml(entry: Entry) -> bytes:
    """As it stands in a feed."""
    return b"".join(_entry(entry, escape(links.url(""))))


def _checked(document: bytes) -> bytes:
    if settings.CUSTODIAN_VALIDATE_OUTPUT:
        schema.check(schema.parse(document))
    return document


def entry_document(entry: Entry) -> bytes:
    parts = _entry(entry, escape(links.url("")), _namespaces(entry.family), _certificate())
    return _checked(b"".join((DECLARATION, *parts)))


def bare_document(name: str, data: Mapping[str, Any]) -> bytes:
    """One of the standard's few documents that are not Atom."""
    return _checked(DECLARATION + content.encode(name, data))


def feed(
    entries: Iterable[Entry],
    *,
    path: str,
    title: str,
    updated_at: datetime,
    family: str = USAGE,
    pages: Mapping[str, str] | None = None,
    totals: Mapping[str, int] | None = None,
) -> Iterator[bytes]:
    """The feed in chunks. Its closing tag comes only after the last entry, so a failure never looks like an end."""
    base = escape(links.url(""))
    own_type = "espi-feed/" + ("Batch" if path.startswith("Batch/") else path.split("/")[-1])
    head = (
        f"<feed{_namespaces(family)}><id>{links.atom_id(path)}</id><title>{_text(title)}</title>"
        f"<updated>{timestamp(updated_at)}</updated>{_link('self', links.url(path), own_type)}{_certificate()}"
        + "".join(_link(rel, href, own_type) for rel, href in (pages or {}).items())
        + "".join(f'<{name} xmlns="{schema.OPENSEARCH}">{total}</{name}>' for name, total in (totals or {}).items())
    )
    opening = DECLARATION + head.encode() + b"\n"
    parts: list[bytes] = []
    size = 0
    first = opening
    validating = settings.CUSTODIAN_VALIDATE_OUTPUT
    for entry in entries:
        parts += _entry(entry, base)
        size += len(parts[-3]) + len(parts[-2])
        if size >= CHUNK:
            if validating:
                _checked(b"".join((opening, *parts, b"</feed>")))
            yield b"".join((first, *parts))
            parts = []
            size = 0
            first = b""
    if validating:
        _checked(b"".join((opening, *parts, b"</feed>")))
    yield b"".join((first, *parts, b"</feed>\n"))

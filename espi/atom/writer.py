"""Streams entries as Atom. Readings, ids and links are formatted as bytes; whatever holds text is escaped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from django.conf import settings

from espi.atom import content, links, schema
from espi.feeds.usage import BlockContent
from espi.resources import USAGE, Entry
from espi.series import Readings

MEDIA_TYPE = "application/atom+xml"
CHUNK = 256 * 1024
DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
_PERIOD = b"<espi:timePeriod><espi:duration>%b</espi:duration><espi:start>%%d</espi:start></espi:timePeriod>"
_VALUE = b"<espi:value>%d</espi:value>"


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


def block_xml(readings: Readings) -> bytes:
    """One format operation writes all the readings: a column that never varies becomes part of the template."""
    count, durations = len(readings), readings.durations
    template: list[bytes] = [b"<espi:IntervalReading>"]
    columns: list[Sequence[Any]] = []

    def detail(name: str) -> None:
        if (column := readings.details.get(name)) is None:
            return
        if column.count(column[0]) == count:
            template.append(_detail(name, column[0]))
        elif name == "cost" and None not in column:
            template.append(b"<espi:cost>%d</espi:cost>")
            columns.append(column)
        else:
            template.append(b"%b")
            columns.append([_detail(name, value) for value in column])

    detail("cost")
    detail("quality")
    if durations.count(durations[0]) == count:
        template.append(_PERIOD % str(durations[0]).encode() + _VALUE)
        end = readings.starts[-1] + durations[0]
    else:
        template.append(_PERIOD % b"%d" + _VALUE)
        columns.append(durations)
        end = readings.end()
    columns += [readings.starts, readings.values]
    for name in ("consumptionTier", "tou", "cpp"):
        detail(name)
    template.append(b"</espi:IntervalReading>")
    flat: list[Any] = [None] * (count * len(columns))
    for place, column in enumerate(columns):
        flat[place :: len(columns)] = column
    return b"".join(
        (
            b"<espi:IntervalBlock><espi:interval><espi:duration>%d</espi:duration><espi:start>%d</espi:start>"
            b"</espi:interval>" % (end - readings.starts[0], readings.starts[0]),
            b"".join(template) * count % tuple(flat),
            b"</espi:IntervalBlock>",
        )
    )


def _namespaces(family: str) -> str:
    return f' xmlns="{schema.ATOM}" xmlns:{family}="{schema.NAMESPACES[family]}"'


def _link(rel: str, href: str, media_type: str) -> str:
    return f'<link rel="{rel}" href={quoteattr(href)} type="{media_type}"/>'


def _certificate() -> str:
    number = settings.CUSTODIAN_CERTIFICATE_ID
    return _link("related", f"https://cert.greenbuttonalliance.org/certificate/{number}", "text/html") if number else ""


def _entry(entry: Entry, base: str, attributes: str = "", more_links: str = "") -> bytes:
    up = entry.path.rpartition("/")[0]
    name = up.rpartition("/")[2]
    related = "".join(
        [f'<link rel="related" href="{base}{path}" type="{links.type_of(path)}"/>' for path in entry.related]
    )
    if isinstance(entry.content, BlockContent):
        body = block_xml(entry.content.readings)
    else:
        body = entry.content if isinstance(entry.content, bytes) else content.encode(name, entry.content, entry.family)
    head = (
        f"<entry{attributes}><id>{links.atom_id(entry.path)}</id>"
        f'<link rel="self" href="{base}{entry.path}" type="espi-entry/{name}"/>'
        f'<link rel="up" href="{base}{up}" type="espi-feed/{name}"/>{related}{more_links}'
        f"<title>{_text(entry.title)}</title><content>"
    )
    tail = (
        f"</content><published>{timestamp(min(entry.published_at, entry.updated_at))}</published>"
        f"<updated>{timestamp(entry.updated_at)}</updated></entry>\n"
    )
    return b"".join((head.encode(), body, tail.encode()))


def entry_xml(entry: Entry) -> bytes:
    """As it stands in a feed."""
    return _entry(entry, escape(links.url("")))


def _checked(document: bytes) -> bytes:
    if settings.CUSTODIAN_VALIDATE_OUTPUT:
        schema.check(schema.parse(document))
    return document


def entry_document(entry: Entry) -> bytes:
    return _checked(DECLARATION + _entry(entry, escape(links.url("")), _namespaces(entry.family), _certificate()))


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
    base, own_type = (
        escape(links.url("")),
        "espi-feed/" + ("Batch" if path.startswith("Batch/") else path.split("/")[-1]),
    )
    head = (
        f"<feed{_namespaces(family)}><id>{links.atom_id(path)}</id><title>{_text(title)}</title>"
        f"<updated>{timestamp(updated_at)}</updated>{_link('self', links.url(path), own_type)}{_certificate()}"
        + "".join(_link(rel, href, own_type) for rel, href in (pages or {}).items())
        + "".join(f'<{name} xmlns="{schema.OPENSEARCH}">{total}</{name}>' for name, total in (totals or {}).items())
    )
    opening = DECLARATION + head.encode() + b"\n"
    parts: list[bytes] = []
    size, first, validating = 0, opening, settings.CUSTODIAN_VALIDATE_OUTPUT
    for entry in entries:
        parts.append(_entry(entry, base))
        size += len(parts[-1])
        if size >= CHUNK:
            if validating:
                _checked(b"".join((opening, *parts, b"</feed>")))
            yield b"".join((first, *parts))
            parts, size, first = [], 0, b""
    if validating:
        _checked(b"".join((opening, *parts, b"</feed>")))
    yield b"".join((first, *parts, b"</feed>\n"))

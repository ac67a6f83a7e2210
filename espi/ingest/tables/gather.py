"""Collects one channel's rows as columns of numbers, and hands them over series by series."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy

from espi import codes, quantities
from espi.codes import Flow
from espi.ingest.report import Refused, Report
from espi.ingest.tables import cells
from espi.ingest.tables.cells import Memo, Spelling, Unreadable
from espi.ingest.tables.layout import Channel
from espi.ingest.tables.rows import clean
from espi.ingest.tables.sections import Section, Stretch
from espi.ingest.tables.words import (
    currency_in,
    doubt_of_flow,
    flow_in,
    has,
    is_estimated,
    service_in,
    unit_in,
    words,
    zone_in,
)

_LETTERS = dict.fromkeys(("f", "d", "i", "in", "1"), Flow.FORWARD)
_LETTERS |= dict.fromkeys(("r", "e", "out", "19"), Flow.REVERSE)
_LETTERS |= dict.fromkeys(("n", "4"), Flow.NET)
# Channel suffixes in use for energy delivered and received.
_CHANNELS = {"e": Flow.FORWARD, "b": Flow.REVERSE}
_HOURS_BEHIND_UTC = {"est": 5, "edt": 4, "cst": 6, "cdt": 5, "mst": 7, "mdt": 6, "pst": 8, "pdt": 7}
_HUNDREDTHS = r"cents?|pence|p|c(?! \$)|ct|¢"


class Key(NamedTuple):
    """What tells one series of a channel from another."""

    meter: str
    flow: int | None
    unit: codes.Unit | None
    service: codes.Service | None
    is_register: bool
    # None where the rows do not state one.
    zone: str | None


def picked(columns: Sequence[Sequence[str]], places: list[int]) -> Sequence[Any]:
    return columns[places[0]] if len(places) == 1 else list(zip(*(columns[place] for place in places), strict=True))


def _says_estimated(may_be_short: bool, cell: str) -> bool:
    return is_estimated(words(cell), may_be_short=may_be_short)


def _check_factor(role: str, text: str) -> None:
    if not re.fullmatch(r"(1( 0+)?)?" if role == "multiplier" else "0?", text):
        raise Unreadable("nothing tells whether the multiplier is applied already; if it is, use --columns value=NAME")


def _zone_of(cell: str) -> str | None:
    text = words(cell)
    if text in _HOURS_BEHIND_UTC:
        return f"Etc/GMT+{_HOURS_BEHIND_UTC[text]}"
    return (zone_in(cell) or "") if text else None


def _unit_of(cell: str) -> codes.Unit | None:
    text = words(cell)
    if not text:
        return None
    if unit := codes.unit_named(clean(cell)) or unit_in(text):
        return unit
    raise Unreadable(f"{clean(cell)[:40]!r} is not a known unit, such as kWh, kW, therm, ccf, m3 or gal")


class Gatherer:
    def __init__(self, section: Section, channel: Channel, spelling: Spelling, report: Report) -> None:
        layout = section.layout
        self.section = section
        self.layout = layout
        self.channel = channel
        self.headers = layout.columns_of(channel)
        self.report = report
        self.times = {
            side: (places, cells.Times(spelling, is_end=side == "end"))
            for side, places in (("start", layout.start), ("end", layout.end))
            if places
        }
        self.values = cells.Numbers(spelling, section.separator)
        self.costs = cells.Amounts(spelling, section.separator)
        self.currency_cells = Memo(cells.currency, "a currency")
        self.exponent = 0
        self.memos: dict[str, Memo] = {}
        if "duration" in channel.beside:
            self.memos["duration"] = cells.lengths(layout.header[channel.beside["duration"]])
        if "quality" in channel.beside:
            self.memos["quality"] = cells.quality(layout.header[channel.beside["quality"]], self.unknown_quality)
        self.notes = {
            place: Memo(partial(_says_estimated, has("read|reading", layout.header[place])), "")
            for role in ("note", "label")
            for place in layout.roles.get(role, ())
        }
        self.labels = [
            (role, place)
            for role in ("direction", "label", "zone", "multiplier", "exponent")
            for place in layout.roles.get(role, ())
        ]
        self.labels += [("unit", channel.beside["unit"])] if "unit" in channel.beside else []
        self.holders: dict[int, str] = {}
        self.keys: dict[Key, int] = {}
        self.by_number: list[Key] = []
        self.ids: dict[tuple[str, ...] | None, Memo] = {}
        self.meanings = Memo(self.meaning, "")
        self.columns: dict[str, list[Any]] = defaultdict(list)
        self.lines: list[Sequence[int]] = []

    def __len__(self) -> int:
        return len(self.columns["value"])

    @property
    def may_have_blanks(self) -> bool:
        return self.values.has_blanks or "quality" in self.memos

    def currencies(self) -> set[str]:
        """Those that the costs' header, their cells and a column beside them name."""
        if "cost" not in self.channel.beside:
            return set()
        in_header = currency_in(self.layout.header[self.channel.beside["cost"]])
        return self.costs.currencies | set(filter(None, (in_header, *self.currency_cells.values())))

    def can_drain_early(self) -> bool:
        """Whether the rows come meter by meter, and each is complete without its neighbours."""
        ids, starts, lengths = (self.columns.get(name, ()) for name in ("id", "start", "duration"))
        is_complete = starts and starts[-1] < cells.LOCAL and lengths and (lengths[-1] or 0) > 0
        return bool(is_complete) and len(set(ids[-48:])) <= 3

    def unknown_quality(self, text: str) -> None:
        self.report.warn(f"the quality {text[:30]!r} is not known and was left out")

    def meaning(self, labels: tuple[str, ...]) -> tuple[Any, ...]:
        flow: int | None = self.channel.flow
        unit = self.channel.unit
        service = self.channel.service
        is_register = self.channel.is_register
        zone = doubt = None
        for (role, place), cell in zip(self.labels, labels, strict=True):
            text = words(cell)
            if role in ("multiplier", "exponent"):
                _check_factor(role, text)
                continue
            if role == "zone":
                zone = _zone_of(cell)
                continue
            if role == "unit":
                unit = _unit_of(cell) or unit
                continue
            if role == "label" and has("channel|suffix", self.layout.header[place]) and re.fullmatch(r"[eb]\d", text):
                flow = flow or _CHANNELS[text[0]]
            is_register |= bool(re.fullmatch(r"(register|cumulative|index|dial)( read\w*)?", text))
            said = flow_in(text) or (_LETTERS.get(text) if role == "direction" else None)
            if role == "direction" and text and not said:
                raise Unreadable(f"{clean(cell)[:40]!r} is not a direction, such as forward, reverse or net")
            flow = flow or said
            unit = unit_in(text) or unit
            service = service_in(text) if service is None else service
            doubt = doubt or (doubt_of_flow(text) and f"{clean(cell)[:40]!r} {doubt_of_flow(text)}")
        if doubt and not flow:
            raise Unreadable(f"{doubt}; use --columns forward=NAME or reverse=NAME, if all the rows are alike")
        return flow, unit, service, is_register, zone

    def id_of(self, meter: str, labels: tuple[str, ...]) -> int:
        reference = meter if meter.isalnum() else clean(meter)
        if "meter" in self.layout.roles and not reference:
            raise Unreadable("the meter is blank")
        if "+" in meter and has(r"\d \d+e \d+", words(meter)):
            raise Unreadable(f"the meter is rounded to {reference}")
        if (key := Key(reference, *self.meanings[labels])) not in self.keys:
            self.keys[key] = len(self.by_number)
            self.by_number.append(key)
        return self.keys[key]

    def series_ids(self, stretch: Stretch) -> list[int]:
        meters = stretch.columns[self.layout.roles["meter"][0]] if "meter" in self.layout.roles else None
        meters = meters or [""] * len(stretch.lines)
        labels = [stretch.columns[place] for _, place in self.labels]
        if all(column.count(column[0]) == len(column) for column in labels):
            same = tuple(column[0] for column in labels)
            memo = self.ids.setdefault(same, Memo(lambda meter: self.id_of(meter, same), ""))
            return memo.column(meters, stretch.lines)
        memo = self.ids.setdefault(None, Memo(lambda row: self.id_of(row[0], row[1:]), ""))
        return memo.column(list(zip(meters, *labels, strict=True)), stretch.lines)

    def check_holder(self, stretch: Stretch) -> None:
        """With no column of meters, all the rows go to one, so they must not be several people's."""
        for place in () if "meter" in self.layout.roles else self.layout.roles.get("holder", ()):
            for cell in filter(words, dict.fromkeys(stretch.columns[place])):
                if self.holders.setdefault(place, words(cell)) != words(cell):
                    cause = f"the rows are for more than one {self.layout.header[place]}, and no column names the meter"
                    line = stretch.lines[stretch.columns[place].index(cell)]
                    raise Refused(cause, line=line, option="--columns meter=NAME")

    def add(self, stretch: Stretch) -> None:
        self.check_holder(stretch)
        _, lines, columns = stretch
        beside = self.channel.beside
        new = {"id": self.series_ids(stretch), "value": self.quantities(stretch)}
        for side, (places, reader) in self.times.items():
            new[side] = reader.firsts.column(texts := picked(columns, places), lines)
            if reader.has_ranges:
                new["end"] = reader.lasts.column(texts, lines)
        for role, memo in self.memos.items():
            new[role] = memo.column(columns[beside[role]], lines)
        if cells.MISSING in new.get("quality", ()):
            pairs = zip(new["value"], new["quality"], strict=True)
            new["value"] = [None if quality == cells.MISSING and not value else value for value, quality in pairs]
            new["quality"] = [None if quality == cells.MISSING else quality for quality in new["quality"]]
        for place, notes in self.notes.items():
            flags = notes.column(columns[place], lines)
            known = new.get("quality") or [None] * len(lines)
            new["quality"] = [cells.ESTIMATED if flag else was for flag, was in zip(flags, known, strict=True)]
        if "cost" in beside:
            new["cost"] = self.amounts(stretch)
        for name, column in new.items():
            self.columns[name] += column
        self.lines.append(lines)

    def amounts(self, stretch: Stretch) -> list[Any]:
        """The costs, in the standard's hundred-thousandths."""
        beside = self.channel.beside
        if "currency" in beside:
            self.currency_cells.column(stretch.columns[beside["currency"]], stretch.lines)
        amounts = self.costs.column(stretch.columns[beside["cost"]], stretch.lines)
        shift = self.costs.exponent - codes.MONEY_EXPONENT
        if has(_HUNDREDTHS, self.layout.header[beside["cost"]]):
            shift -= 2
        if shift < 0:
            self.report.warn("costs were rounded to hundred-thousandths", stretch.lines[0])
        return [amount and quantities.rounded(amount, shift) for amount in amounts]

    def quantities(self, stretch: Stretch) -> list[Any]:
        places = self.channel.places
        # Twice, where one column may make the scale of another finer.
        for _ in places[:2]:
            parts = [self.values.column(stretch.columns[place], stretch.lines) for place in places]
        if self.values.exponent != self.exponent:
            factor = 10 ** (self.exponent - self.values.exponent)
            self.exponent = self.values.exponent
            self.columns["value"] = [value and value * factor for value in self.columns["value"]]
        if len(parts) == 1:
            return parts[0]
        return [None if row.count(None) == len(row) else sum(filter(None, row)) for row in zip(*parts, strict=True)]

    def drain(self) -> Iterator[tuple[Key, dict[str, Any]]]:
        """Each series' rows so far, in the order of the file. Dense, since numpy sorts a night's rows in one step."""
        columns, self.columns = self.columns, defaultdict(list)
        if not columns["value"]:
            return
        ids = numpy.fromiter(columns.pop("id"), numpy.int64, len(columns["value"]))
        lines = numpy.concatenate([numpy.arange(p.start, p.stop) if isinstance(p, range) else p for p in self.lines])
        self.lines = []
        if (ids[1:] < ids[:-1]).any():
            order = ids.argsort(kind="stable")
            ids, lines = ids[order], lines[order]
            for name, column in columns.items():
                columns[name] = numpy.fromiter(column, object, len(column))[order].tolist()
        firsts = numpy.concatenate([[0], numpy.flatnonzero(ids[1:] != ids[:-1]) + 1])
        lasts = numpy.append(firsts[1:], len(ids))
        runs = (firsts, lasts, ids[firsts], lines[firsts], lines[lasts - 1] + 1)
        for first, last, number, low, high in zip(*(each.tolist() for each in runs), strict=True):
            rows: dict[str, Any] = {name: column[first:last] for name, column in columns.items()}
            rows["line"] = range(low, high) if high - low == last - first else lines[first:last].tolist()
            yield self.by_number[number], rows

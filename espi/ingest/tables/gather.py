"""Collects one channel's rows as columns of numbers, and hands them over series by series."""

import re
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy

from espi import codes, quantities
from espi.codes import Flow
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.tables import cells
from espi.ingest.tables.cells import Memo, Spelling, Unreadable
from espi.ingest.tables.columns import Array, Recurring, array, distinct, read, together
from espi.ingest.tables.layout import Channel
from espi.ingest.tables.rows import clean
from espi.ingest.tables.sections import Section, Stretch
from espi.ingest.tables.sorting import Rows, Sorter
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
_NOTHING = array([None])
_ESTIMATED = array([cells.ESTIMATED])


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
    return columns[places[0]] if len(places) == 1 else together([columns[place] for place in places])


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
    def __init__(
        self, section: Section, channel: Channel, spelling: Spelling, report: Report, spool: Spool | None = None
    ) -> None:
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
        self.has_rounded_costs = False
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
        # By the labels, for stretches in which every row has the same.
        self.ids: dict[tuple[str, ...], Recurring] = {}
        self.ids_of_rows = Memo(self.id_of_row, "")
        self.meanings = Memo(self.meaning, "")
        self.sorter = Sorter(Spool() if spool is None else spool)
        self.first_line = 0

    def __len__(self) -> int:
        return len(self.sorter)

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
        if self.sorter.set_aside or not self.sorter.held:
            return False
        latest = self.sorter.held[-1].columns
        if "start" not in latest or "duration" not in latest:
            return False
        is_complete = latest["start"][-1] < cells.LOCAL and (latest["duration"][-1] or 0) > 0
        last_ids = [number for rows in self.sorter.held[-48:] for number in rows.columns["id"][-48:].tolist()]
        return bool(is_complete) and len(set(last_ids[-48:])) <= 3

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

    def series_ids(self, stretch: Stretch) -> Array:
        meters = [stretch.columns[place] for place in self.layout.roles.get("meter", ())[:1]]
        labels = [stretch.columns[place] for _, place in self.labels]
        if any(len(distinct(column)) > 1 for column in labels):
            return read(self.ids_of_rows.column, together(meters + labels), stretch.lines)
        same = tuple(column[0] for column in labels)
        if same not in self.ids:
            self.ids[same] = Recurring(Memo(partial(self.id_of, labels=same), "").column)
        if meters:
            return self.ids[same].read(meters[0], stretch.lines)
        return self.ids[same].read([""], stretch.lines[:1]).repeat(len(stretch.lines))

    def id_of_row(self, row: tuple[str, ...]) -> int:
        return self.id_of(row[0], row[1:]) if "meter" in self.layout.roles else self.id_of("", row)

    def check_holder(self, stretch: Stretch) -> None:
        """With no column of meters, all the rows go to one, so they must not be several people's."""
        for place in () if "meter" in self.layout.roles else self.layout.roles.get("holder", ()):
            for cell in filter(words, distinct(stretch.columns[place])):
                if self.holders.setdefault(place, words(cell)) != words(cell):
                    cause = f"the rows are for more than one {self.layout.header[place]}, and no column names the meter"
                    line = stretch.lines[stretch.columns[place].index(cell)]
                    raise Refused(cause, line=line, option="--columns meter=NAME")

    def add(self, stretch: Stretch) -> None:
        self.check_holder(stretch)
        _, lines, columns = stretch
        beside = self.channel.beside
        self.first_line = self.first_line or lines[0]
        new = {"id": self.series_ids(stretch), "value": self.quantities(stretch), "line": array(lines)}
        for side, (places, reader) in self.times.items():
            had_ranges = reader.has_ranges
            new[side] = read(reader.firsts.column, texts := picked(columns, places), lines)
            if reader.has_ranges:
                if not had_ranges and "end" not in self.times:
                    # Refuses the first row, if it came before the ranges began.
                    reader.lasts.column([next(iter(reader.firsts))], [self.first_line])
                new["end"] = read(reader.lasts.column, texts, lines)
        for role, memo in self.memos.items():
            new[role] = read(memo.column, columns[beside[role]], lines)
        if "quality" in new and cells.MISSING in self.memos["quality"].values():
            is_missing = array([quality == cells.MISSING for quality in new["quality"]]) == 1
            new["value"] = numpy.where(is_missing & (new["value"] == 0), _NOTHING, new["value"])
            new["quality"] = numpy.where(is_missing, _NOTHING, new["quality"])
        for place, notes in self.notes.items():
            flags = read(notes.column, columns[place], lines)
            new["quality"] = numpy.where(flags, _ESTIMATED, new.get("quality", _NOTHING))
        if "cost" in beside:
            new["cost"] = self.amounts(stretch)
        self.sorter.add(Rows(new, self.exponent))

    def amounts(self, stretch: Stretch) -> Array:
        beside = self.channel.beside
        if "currency" in beside:
            read(self.currency_cells.column, stretch.columns[beside["currency"]], stretch.lines)
        return read(self.rounded_amounts, stretch.columns[beside["cost"]], stretch.lines)

    def rounded_amounts(self, texts: Sequence[str], lines: Sequence[int]) -> list[Any]:
        """The costs, in the standard's hundred-thousandths."""
        amounts = self.costs.column(texts, lines)
        shift = self.costs.exponent - codes.MONEY_EXPONENT
        if has(_HUNDREDTHS, self.layout.header[self.channel.beside["cost"]]):
            shift -= 2
        if shift < 0 and not self.has_rounded_costs:
            self.has_rounded_costs = True
            self.report.warn("costs were rounded to hundred-thousandths", self.first_line)
        return [amount and quantities.rounded(amount, shift) for amount in amounts]

    def quantities(self, stretch: Stretch) -> Array:
        places = self.channel.places
        # Twice, where one column may make the scale of another finer.
        for _ in places[:2]:
            parts = [read(self.values.column, stretch.columns[place], stretch.lines) for place in places]
        self.exponent = self.values.exponent
        if len(parts) == 1:
            return parts[0]
        rows = zip(*(part.tolist() for part in parts), strict=True)
        return array([None if row.count(None) == len(row) else sum(filter(None, row)) for row in rows])

    def drain(self) -> Iterator[tuple[Key, dict[str, Any]]]:
        """Each series' rows so far, as lists, in the order of the file. `sorter.drain` is quicker for many."""
        for rows in self.sorter.drain(self.exponent, sys.maxsize):
            for first, last in pairwise([*rows.firsts().tolist(), rows.size]):
                yield self.by_number[rows.columns["id"][first]], rows.as_lists(first, last)

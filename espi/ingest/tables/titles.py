"""What the rows above a header say about its section."""

import re

from espi import codes
from espi.codes import Flow
from espi.ingest.tables import layout
from espi.ingest.tables.rows import clean
from espi.ingest.tables.sections import Section
from espi.ingest.tables.words import flow_in, has, service_in, unit_in, words, zone_in

_METER_IN_PROSE = re.compile(r"\bmeter(?: (?:id|number|no\.?))?[ #:]+([\w-]*\d[\w-]*)", re.I)


class Titles:
    def __init__(self, section: Section, earlier: "Titles | None") -> None:
        self.meter: str = earlier.meter if earlier else ""
        self.zone: str | None = earlier.zone if earlier else None
        self.unit: codes.Unit | None = earlier.unit if earlier and earlier.layout is section.layout else None
        self.layout: layout.Layout = section.layout
        self.service: codes.Service | None = None
        self.flow: Flow | None = None
        # A heading such as "Export" names a direction only among other sections: alone it may name the download.
        self.heading: Flow | None = None
        for row in section.titles:
            cells = row if row[1:] else row[0].split(":", 1)
            for label, value in zip(cells[::2], [*cells[1::2], ""], strict=False):
                self.read(label, value)

    def read(self, written: str, value: str) -> None:
        label, text = words(written), words(value)
        if re.fullmatch(layout.METER, label) and text:
            self.meter = clean(value)
        elif found := _METER_IN_PROSE.search(written):
            self.meter = found[1]
        elif has("time ?zone", label) and text:
            self.zone = zone_in(value) or ""
        elif has("units?|uom", label):
            self.unit = unit_in(text)
        elif has("direction|flow|channel|register|type", label) and flow_in(text, use_is_forward=False):
            self.flow = flow_in(text)
        elif has("commodity|service|fuel", label):
            self.service = service_in(text)
        elif len(f"{label} {text}".split()) <= 6:
            self.heading = flow_in(f"{label} {text}".strip(), use_is_forward=False) or self.heading
            self.unit = self.unit or unit_in(label)

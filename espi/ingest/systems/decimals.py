"""A record's values, read exactly."""

from collections.abc import Sequence

from espi.ingest.report import Report
from espi.ingest.tables import cells
from espi.series import LINE, Readings


class Decimals:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.numbers = cells.Numbers(cells.Spelling(mark="point"), ",")

    def readings(self, texts: Sequence[str], lines: Sequence[int]) -> Readings:
        """As yet without times. A blank value is None."""
        values = self.numbers.column(texts, lines)
        if self.numbers.has_negatives and (lowest := min(filter(None, values), default=0)) < 0:
            self.report.warn("negative values were stored as written", lines[values.index(lowest)])
        return Readings([], [], values, self.numbers.exponent, {LINE: lines})  # type: ignore[dict-item]

    def has_blanks(self, readings: Readings) -> bool:
        return self.numbers.has_blanks and None in readings.values

"""The plain values that the roster's reader yields, and that the write path stores."""

from typing import NamedTuple

from espi import codes
from espi.ingest import wallclock


class Move(NamedTuple):
    """When someone or a meter moved. `clock` is what the cell shows, as epoch seconds; local if it has no offset."""

    clock: int
    offset: int | None = None

    def instant(self, zone: str) -> int:
        return wallclock.instants(zone, self.clock)[0] if self.offset is None else self.clock - self.offset


class Exchange(NamedTuple):
    """What a row says of its meter's place, in a roster that has a column for that."""

    service_point: str = ""
    replaces: str = ""
    installed: Move | None = None
    removed: Move | None = None
    # The row says that the meter is still there, which a blank cell does not.
    has_no_removal: bool = False
    # The roster has a column for `installed`.
    has_dates: bool = False


class Tenancy(NamedTuple):
    line: int
    # Only what the row says: a blank cell changes nothing.
    text: dict[str, str]
    service: codes.Service | None
    zone: str
    move_in: Move | None
    move_out: Move | None
    # The row says that there is no move-out, which a blank cell does not.
    has_no_end: bool = False
    exchange: Exchange | None = None
    # Its usage point, once that is known by more than the meter's number.
    point_id: int | None = None

    @property
    def meter(self) -> str:
        return self.text.get("meter", "")

    @property
    def service_point(self) -> str:
        return self.exchange.service_point if self.exchange else ""

    @property
    def replaces(self) -> str:
        return self.exchange.replaces if self.exchange else ""

    @property
    def installed(self) -> Move | None:
        return self.exchange.installed if self.exchange else None

    @property
    def removed(self) -> Move | None:
        return self.exchange.removed if self.exchange else None

    @property
    def is_of_installation(self) -> bool:
        has_no_removal = self.exchange is not None and self.exchange.has_no_removal
        return bool(self.service_point or self.replaces or self.installed or self.removed or has_no_removal)

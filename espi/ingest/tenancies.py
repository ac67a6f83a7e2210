"""The plain values that the roster's reader yields, and that the write path stores."""

from typing import NamedTuple

from espi import codes


class Move(NamedTuple):
    """When someone moved. `clock` is what the cell shows, as epoch seconds. Without an offset it is a local time."""

    clock: int
    offset: int | None = None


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

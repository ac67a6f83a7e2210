"""Partitioning the block table, and keeping its partitions in step with the calendar."""

import contextlib
import enum
import logging
import math
from collections.abc import Iterator
from datetime import datetime

from django.db import DatabaseError, connection

from custodian.runtime import steps
from custodian.runtime.partitions import conversion, layout, locks, replacement
from custodian.runtime.partitions.layout import TABLE, Layout
from espi.localtime import DAY
from espi.models import IntervalBlock

# Seconds for which housekeeping tries each step. It comes again in an hour, and works three months ahead.
PATIENCE = 20.0
_BY_DAY = "RANGE (day)"
log = logging.getLogger(__name__)


class State(enum.StrEnum):
    PLAIN = "plain"
    INTERRUPTED = "interrupted"
    BY_HAND = "partitioned by hand"
    PARTITIONED = "partitioned"


class Unsuitable(Exception):
    """Something that the operator made is in the way."""


def state() -> State:
    if conversion.has_begun() or replacement.has_begun():
        return State.INTERRUPTED
    if not layout.key():
        return State.PLAIN
    if layout.key() == _BY_DAY and layout.read().is_ours:
        return State.PARTITIONED
    return State.BY_HAND


def foresee(*, at: datetime) -> Layout:
    """What `partition` would leave."""
    _check()
    found = layout.read() if layout.key() else conversion.outcome(_day_of(at))
    extension = found.extension(_day_of(at))
    return found.after(extension) if extension else found


def partition(*, at: datetime, patience: float) -> Layout:
    with locks.turn(waits=True):
        _partition(_day_of(at), patience)
        return layout.read()


def keep(*, at: datetime, expired_by: int | None) -> None:
    """Housekeeping's part, once the command has been run. Retention must follow it, to tell of what was dropped."""
    with locks.turn(waits=False) as is_my_turn:
        if not is_my_turn or state() in (State.PLAIN, State.BY_HAND):
            return
        try:
            _partition(_day_of(at), PATIENCE)
            # In the west a local day ends after the day of that number in UTC.
            if expired_by is not None and (retirement := layout.read().retirement(expired_by // DAY - 1)):
                replacement.replace(retirement, patience=PATIENCE, expired_by=expired_by)
        except (locks.Busy, Unsuitable) as error:
            log.warning("the block table's partitions are left for the next hour: %s", str(error))
        except DatabaseError:
            # Retention must go on, whatever is in the way here.
            log.exception("the block table's partitions could not be changed")


@contextlib.contextmanager
def set_aside() -> Iterator[None]:
    """For migrations and restores, which know nothing of the tables and triggers of a run that was cut short."""
    with locks.turn(waits=True):
        conversion.undo(patience=math.inf)
        replacement.undo(patience=math.inf)
        yield


def _day_of(at: datetime) -> int:
    return int(at.timestamp()) // DAY


def _check() -> None:
    key = layout.key()
    if key not in (None, _BY_DAY):
        raise Unsuitable(f"{TABLE} is partitioned by {key}, and only {_BY_DAY} can be adopted")
    if not key and (views := conversion.views()):
        raise Unsuitable(f"views would lose sight of new readings: {', '.join(views)}; drop them, and make them after")


def _partition(today: int, patience: float) -> None:
    _check()
    if not layout.key():
        conversion.convert(today, patience=patience)
    _name_indexes(patience)
    replacement.undo(patience=patience)
    if extension := layout.read().extension(today):
        steps.begin("Adding partitions")
        replacement.replace(extension, patience=patience)


def _name_indexes(patience: float) -> None:
    """A migration finds an index by its name, which at first stays with the table that became a partition."""
    with connection.cursor() as cursor:
        found = connection.introspection.get_constraints(cursor, TABLE)
    names = {tuple(facts["columns"]): name for name, facts in found.items() if facts["index"]}
    for index in IntervalBlock._meta.indexes:
        columns = tuple(IntervalBlock._meta.get_field(name).column for name in index.fields)  # type: ignore[union-attr]
        if index.name not in found and columns in names:
            statements = [
                f"ALTER INDEX IF EXISTS {index.name} RENAME TO {index.name}_first",
                f"ALTER INDEX {connection.ops.quote_name(names[columns])} RENAME TO {index.name}",
            ]
            locks.exclusively(statements, patience=patience)

"""The transaction of an import, which is made again after a deadlock or a round trip."""

from collections.abc import Callable

from django.db import OperationalError, transaction
from psycopg.errors import DeadlockDetected

from espi import revisions
from espi.ingest.report import StartAgain as StartAgain
from espi.ingest.store.ledger import Ledger, PersonalRows, RoundTrips
from espi.revisions import Writing

_DEADLOCKS = 2
Work = Callable[[Writing, Ledger], None]


class _RoundTripsFound(Exception):
    def __init__(self, found: RoundTrips, personal_rows: PersonalRows | None) -> None:
        self.found = found
        self.personal_rows = personal_rows


def commit(work: Work, finish: Callable[[Writing], None], *, dry_run: bool) -> None:
    """`work` may be called several times. `finish` is called once, in the transaction that lasts."""
    left_alone: RoundTrips | None = None
    deadlocks = 0
    while True:
        try:
            with transaction.atomic():
                with revisions.writing() as write:
                    ledger = Ledger(left_alone)
                    work(write, ledger)
                    if left_alone is None:
                        _look_for_round_trips(ledger, write)
                    write.flush()
                    if not dry_run:
                        finish(write)
                transaction.set_rollback(dry_run)
            return
        except _RoundTripsFound as rolled_back:
            left_alone = rolled_back.found
            left_alone.personal = bool(rolled_back.personal_rows and rolled_back.personal_rows.are_stored())
        except StartAgain:
            left_alone = None
        except OperationalError as error:
            # Archives lock their meters file by file, so two of them can wait for each other.
            deadlocks += 1
            if deadlocks > _DEADLOCKS or not isinstance(error.__cause__, DeadlockDetected):
                raise
            left_alone = None


def _look_for_round_trips(ledger: Ledger, write: Writing) -> None:
    found = ledger.round_trips()
    personal_rows = ledger.personal_rows(write)
    if found.readings or found.summaries or personal_rows:
        raise _RoundTripsFound(found, personal_rows)

"""What a narrower consent takes out of a third party's view, so that its copy can follow."""

from datetime import datetime
from typing import Any, NamedTuple

from espi.feeds import usage
from espi.models import Deletion, Revision
from espi.resources import BlockContent, Entry, Focus
from espi.selection import ALWAYS, Query, Selection


class Narrowing(NamedTuple):
    took_away: bool
    # Some entry that stays in view now says less, so every entry must be sent again.
    altered: bool


def _says(entry: Entry) -> Any:
    return entry.content.readings if isinstance(entry.content, BlockContent) else entry.content


def record(before: Selection, after: Selection, *, at: datetime) -> Narrowing:
    """Call it with the store's clock in hand, so that no reading can come into the old view unnoticed."""
    kept = {entry.path: _says(entry) for entry in usage.entries([[after]], Focus(), Query())}
    points = {holding.public_id: holding.id for holding in before.holdings}
    altered = False
    gone: dict[str, Entry] = {}
    # With earlier deletions, of which the third party may not have heard yet, and which the new view would hide.
    for entry in usage.entries([[before]], Focus(), Query(deletions=True)):
        if entry.path in kept:
            altered |= _says(entry) != kept[entry.path]
        elif "UsagePoint" in entry.ids:
            gone[entry.path] = entry
    assert before.customer_id
    rows = [
        Deletion(
            customer_id=before.customer_id,
            authorization_id=before.authorization_id,
            usage_point_id=points.get(entry.ids["UsagePoint"], 0),
            path=path.removeprefix(before.prefix),
            start=(entry.span or ALWAYS)[0],
            end=(entry.span or ALWAYS)[1],
        )
        for path, entry in gone.items()
        # What lay beneath an entry goes with it.
        if path.rsplit("/", 2)[0] not in gone
    ]
    if rows:
        revision = Revision.objects.create(at=at)
        for row in rows:
            row.revision = revision
        Deletion.objects.bulk_create(rows, batch_size=1000)
    return Narrowing(took_away=bool(rows), altered=altered)

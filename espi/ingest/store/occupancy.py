"""Tenancies where meters have come and gone. An exchange is no move, though a roster may date it as one."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from espi.ingest import known
from espi.ingest.report import Refused
from espi.ingest.store import agreements, installations
from espi.ingest.store.installations import Stay
from espi.ingest.tenancies import Tenancy
from espi.localtime import DAY
from espi.models import CustomerAgreement
from espi.revisions import Writing
from espi.selection import ALWAYS, intersect
from espi.series import Span


def _period(row: Tenancy, zone: str) -> Span:
    start = row.move_in.instant(zone) if row.move_in else ALWAYS[0]
    return start, row.move_out.instant(zone) if row.move_out else ALWAYS[1]


def with_reused_meters_placed(rows: Sequence[Tenancy]) -> list[Tenancy]:
    """A row may name a meter which has stood at several usage points, and not say which."""
    stays = installations.of_meters({row.meter for row in rows if not row.point_id})
    reused = {meter for meter, some in stays.items() if len({stay.point_id for stay in some}) > 1}
    removed = {meter for meter, some in stays.items() if max(stay.end for stay in some) < ALWAYS[1]}
    zones = known.zones_of_meters(reused | removed)
    placed = {(row.text["account"], row.point_id) for row in rows}
    for row in rows:
        if row.meter in removed and not row.point_id:
            _refuse_newcomer(row, stays[row.meter], zones[row.meter] or "UTC", placed)
    return [
        row._replace(point_id=_place_meant(row, stays[row.meter], zones[row.meter] or "UTC"))
        if row.meter in reused and not row.point_id
        else row
        for row in rows
    ]


def _refuse_newcomer(row: Tenancy, stays: Sequence[Stay], zone: str, placed: set[tuple[str, int | None]]) -> None:
    """The meter may be reused at another address, and its new customer must not become the tenant of its last."""
    moved_in, _ = _period(row, zone)
    account = row.text["account"]
    point_ids = [stay.point_id for stay in stays]
    # A date may stand for any time of its day.
    if any(moved_in + DAY <= stay.end or (account, stay.point_id) in placed for stay in stays):
        return
    if not CustomerAgreement.objects.filter(usage_point__in=point_ids, customer__account=account).exists():
        cause = f"the meter {row.meter} had left its usage point by the end of the day of this move-in"
        mend = "name the meter that is there now, or if this one is reused, give its service_point and installed"
        raise Refused(f"{cause}; {mend}", line=row.line)


def _place_meant(row: Tenancy, stays: Sequence[Stay], zone: str) -> int:
    point_ids = [stay.point_id for stay in stays]
    held = CustomerAgreement.objects.filter(usage_point__in=point_ids, customer__account=row.text["account"])
    theirs = set(held.values_list("usage_point", flat=True))
    fits = [stay for stay in stays if stay.overlaps(*_period(row, zone))] or stays
    fits = [stay for stay in fits if stay.point_id in theirs] or fits
    if row.exchange and row.exchange.has_dates:
        # Beside rows with dates, one with none is about the meter's first place.
        fits = [stay for stay in fits if stay.start == ALWAYS[0]] or fits
    return fits[-1].point_id


def _exchange_at_move_in(row: Tenancy, stays: Sequence[Stay], zone: str) -> Span | None:
    """The days around the coming of the row's meter, if the move-in is then."""
    moved_in, _ = _period(row, zone)
    for earlier, stay in pairwise(stays):
        if stay.meter == row.meter and abs(moved_in - stay.start) < DAY:
            return earlier.end - DAY, stay.start + DAY
    return None


def _reaches(span: Span, exchange: Span) -> bool:
    return span[0] <= exchange[0] <= span[1]


def _came_by(row: Tenancy, stays: Sequence[Stay], zone: str) -> int:
    """The later of the row's move-in and its meter's installation."""
    moved_in, _ = _period(row, zone)
    near = [stay.start for stay in stays if stay.meter == row.meter and abs(moved_in - stay.start) < DAY]
    return max([moved_in, *near])


def without_exchanges(
    rows: Sequence[Tenancy], stays: Sequence[Stay], held: Sequence[Span], zone: str, *, is_news: bool
) -> list[Tenancy]:
    """One account's rows for one usage point, with one for each tenancy. `held` are its stored tenancies there.

    A move-out just after an exchange was the old meter's if the exchange `is_news`. Told afterwards, it is a move.
    """
    turns = {stay.meter: stay.start for stay in reversed(stays)}
    lasting = [stay for stay in stays if stay.start < stay.end]
    joined: list[Tenancy] = []
    for row in sorted(rows, key=lambda each: turns.get(each.meter, ALWAYS[0])):
        if exchange := _exchange_at_move_in(row, lasting, zone):
            latest_end = exchange[1] - 1 if is_news else _came_by(row, lasting, zone)
            if joined and _reaches(earlier := _period(joined[-1], zone), exchange):
                row = row._replace(move_in=None)
                if earlier[1] < exchange[1]:
                    joined[-1] = joined[-1]._replace(move_out=None)
            for stored in held:
                if _reaches(stored, exchange):
                    goes_on = stored[1] <= latest_end and not row.move_out
                    row = row._replace(move_in=None, has_no_end=row.has_no_end or goes_on)
        if joined and _are_one(joined[-1], row, zone):
            joined[-1] = _as_one(joined[-1], row)
        else:
            joined.append(row)
    return joined


def _are_one(earlier: Tenancy, later: Tenancy, zone: str) -> bool:
    if earlier.meter == later.meter or not intersect(_period(earlier, zone), _period(later, zone)):
        return False
    pairs = ((earlier.move_in, later.move_in), (earlier.move_out, later.move_out))
    return all(None in pair or pair[0] == pair[1] for pair in pairs)


def _as_one(earlier: Tenancy, later: Tenancy) -> Tenancy:
    move_out = later.move_out or earlier.move_out
    return later._replace(
        text=earlier.text | later.text,
        move_in=earlier.move_in or later.move_in,
        move_out=move_out,
        has_no_end=(earlier.has_no_end or later.has_no_end) and not move_out,
    )


def number_tenancies(point_ids: Iterable[int], write: Writing) -> None:
    """Gives each tenancy the number of its own last meter, which is what pages and feeds show."""
    stays = installations.at_points(point_ids)
    for tenancy in CustomerAgreement.objects.filter(usage_point__in=list(stays)):
        _, end = agreements.period_of(tenancy)
        here = stays[tenancy.usage_point_id]
        theirs = [stay for stay in here if stay.overlaps(ALWAYS[0], end)] or here[:1]
        agreements.amend(tenancy, {"serial_number": theirs[-1].meter}, write)

"""Working out, from the roster's rows and what is stored, which meters follow each other at which place."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from django.conf import settings
from django.db.models import F

from espi import codes, localtime
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store import installations, points
from espi.ingest.store.points import Row
from espi.ingest.tenancies import Move, Tenancy
from espi.localtime import DAY
from espi.models import CustomerAgreement, Installation, IntervalBlock, UsagePoint
from espi.selection import ALWAYS

# A new meter may be read for a while before it is installed. One that was read for longer served another place.
_LONGEST_TRIAL = 31 * DAY


@dataclass(slots=True, eq=False)
class Place:
    """A usage point as it will be. It has no stored row if it is new, and several if they are to be joined."""

    zone: str
    zone_assumed: bool
    service: int | None = None
    service_point: str = ""
    rows: list[Row] = field(default_factory=list)
    drafts: list["Draft"] = field(default_factory=list)
    # The stored ones, with their customers' accounts; and the accounts that this roster adds.
    tenancies: list[CustomerAgreement] = field(default_factory=list)
    accounts: set[str] = field(default_factory=set)
    # The last row that spoke of it.
    line: int = 0


@dataclass(slots=True, eq=False)
class Draft:
    """An installation as it will be."""

    meter: str
    place: Place
    installed: Move | None = None
    removed: Move | None = None
    stored: Installation | None = None
    # Where its readings are stored now.
    origin: Row | None = None
    line: int = 0
    # A row of this roster gives its time as it stands, so another time is another installation.
    is_confirmed: bool = False

    @property
    def start(self) -> int:
        return self.installed.instant(self.place.zone) if self.installed else ALWAYS[0]

    @property
    def removed_at(self) -> int:
        return self.removed.instant(self.place.zone) if self.removed else ALWAYS[1]

    @property
    def lasts(self) -> bool:
        return self.start < self.removed_at

    def start_in(self, row: Tenancy) -> int:
        """When the row has its meter installed, if that was at this place."""
        return row.installed.instant(self.place.zone) if row.installed else ALWAYS[0]


def _move(instant: int | None, clock: int | None) -> Move | None:
    if clock is not None:
        return Move(clock)
    return None if instant is None else Move(instant, offset=0)


def _installation_key(row: Tenancy) -> tuple[object, ...]:
    return row.meter, row.service_point, row.installed


class Plan:
    """For rows that share no number with any other row of the roster. Making it locks, and writes nothing."""

    def __init__(self, rows: Sequence[Tenancy], options: Options, report: Report) -> None:
        self.rows = rows
        self.options = options
        self.report = report
        self.places: dict[Place, None] = {}
        self.by_service_point: dict[str, Place] = {}
        self.drafts: dict[str, list[Draft]] = defaultdict(list)
        self.taken: list[tuple[Tenancy, Draft]] = []
        # These are read as if they named only their meters.
        self.passed_over: list[Tenancy] = []
        self.unknown_replaced: dict[str, int] = {}
        self.named_meters = {row.meter for row in rows}
        self.replacing: dict[str, list[Tenancy]] = defaultdict(list)
        self.accounts: dict[tuple[object, ...], set[str]] = defaultdict(set)
        self.accounts_at: dict[str, set[str]] = defaultdict(set)
        for row in rows:
            self.accounts_at[row.service_point].add(row.text["account"])
            self.replacing[row.replaces].append(row)
            self.accounts[_installation_key(row)].add(row.text["account"])
        self.load()
        for row in rows:
            for draft in self.drafts[row.meter]:
                draft.is_confirmed |= bool(row.installed) and draft.start == draft.start_in(row)
        for row in sorted(rows, key=self.turn_of):
            self.take(row)

    def load(self) -> None:
        meters = self.named_meters | {row.replaces for row in self.rows if row.replaces}
        service_points = {row.service_point for row in self.rows if row.service_point}
        point_ids = {stay.point_id for stays in installations.of_meters(meters).values() for stay in stays}
        numbered = UsagePoint.objects.filter(service_point__in=service_points | meters).exclude(service_point="")
        point_ids |= set(numbered.values_list("pk", flat=True))
        point_ids |= set(UsagePoint.objects.filter(reference__in=service_points | meters).values_list("pk", flat=True))
        self.locked = points.lock(list(point_ids))
        places = {pk: self.place_of(row) for pk, row in self.locked.items()}
        for each in Installation.objects.filter(usage_point__in=point_ids):
            place = places[each.usage_point_id]
            times = (_move(each.installed, each.installed_clock), _move(each.removed, each.removed_clock))
            self.add(Draft(each.meter, place, *times, stored=each, origin=place.rows[0]))
        tenancies = CustomerAgreement.objects.filter(usage_point__in=point_ids)
        for tenancy in tenancies.annotate(account=F("customer__account")):
            places[tenancy.usage_point_id].tenancies.append(tenancy)
            places[tenancy.usage_point_id].accounts.add(tenancy.account)
        self.by_service_point = {place.service_point: place for place in places.values() if place.service_point}
        for place in places.values():
            if not place.drafts:
                self.interpret(place)
        for number in sorted(service_points & (self.named_meters | self.drafts.keys())):
            self.report.warn(f"{number} is a service point's number and a meter's; in other files it means the meter")

    def interpret(self, place: Place) -> None:
        """For a usage point that has had one number so far, which may be its meter's or its service point's."""
        [stored] = place.rows
        number = stored.reference
        accounts = self.accounts_at.get(number, set())
        is_strangers = not accounts & place.accounts and any(each.end is None for each in place.tenancies)
        if accounts and not (is_strangers or number in self.named_meters or number in self.by_service_point):
            place.service_point = number
            self.by_service_point[number] = place
        else:
            self.add(Draft(number, place, origin=stored))

    def place_of(self, stored: Row) -> Place:
        place = Place(stored.zone, stored.zone_assumed, stored.service, stored.service_point, rows=[stored])
        self.places[place] = None
        return place

    def add(self, draft: Draft) -> Draft:
        draft.place.drafts.append(draft)
        self.drafts[draft.meter].append(draft)
        return draft

    def zone_for(self, row: Tenancy) -> str:
        named = (draft.place for number in (row.replaces, row.meter) for draft in self.drafts.get(number, ()))
        known = (each.zone for each in (self.by_service_point.get(row.service_point), *named) if each)
        return row.zone or next(known, "") or self.options.timezone or settings.CUSTODIAN_TIME_ZONE

    def turn_of(self, row: Tenancy) -> tuple[int, bool]:
        """In order of time. A meter that was taken out again at once comes before the one that replaced it."""
        start = row.installed.instant(self.zone_for(row)) if row.installed else ALWAYS[0]
        return start, row.removed != row.installed

    def take(self, row: Tenancy) -> None:
        if not (row.service_point or self.drafts[row.meter]) and row.meter in self.by_service_point:
            self.passed_over.append(row)
            return
        replaced = self.replaced_by(row)
        place = self.named_place(row, replaced)
        draft = self.draft_of(row, place)
        if doubt := self.doubt_of(row, place, draft):
            if row.exchange and row.exchange.has_dates:
                raise Refused(f"{doubt}; give the date installed, or removed", line=row.line)
            self.report.warn(f"{doubt}, so that was left out; an exchange needs the column installed", row.line)
            self.passed_over.append(row)
            return
        if draft and draft.place is not place:
            if self.stood_elsewhere(draft, row, place):
                draft = None
            else:
                place = self.join(place, draft.place, row) if place else draft.place
        if not place:
            place = Place(self.zone_for(row), zone_assumed=True)
            self.places[place] = None
        self.describe(place, row)
        self.date(draft or self.add(Draft(row.meter, place)), row)
        if row.replaces and not replaced and not any(each.start < each.start_in(row) for each in place.drafts):
            self.add(Draft(row.replaces, place, line=row.line))
            self.unknown_replaced[row.replaces] = row.line

    def replaced_by(self, row: Tenancy) -> Draft | None:
        """The replaced meter's last installation before the exchange."""
        earlier = [
            each
            for each in self.drafts.get(row.replaces, ())
            if each.start < each.start_in(row) or (each.start == each.start_in(row) and not each.lasts)
        ]
        if not earlier:
            return None
        replaced = max(earlier, key=lambda each: each.start)
        for each in replaced.place.drafts:
            if each.lasts and each.meter != row.meter and replaced.start < each.start < each.start_in(row):
                raise Refused(f"the meter {row.replaces} was replaced by {each.meter} already", line=row.line)
        return replaced

    def named_place(self, row: Tenancy, replaced: Draft | None) -> Place | None:
        numbered = self.by_service_point.get(row.service_point or ("" if replaced else row.replaces))
        if not replaced or replaced.place is numbered:
            return numbered
        if row.service_point and replaced.place.service_point:
            cause = f"the meter {row.replaces} was at the service point {replaced.place.service_point}"
            raise Refused(f"{cause}, not at {row.service_point}", line=row.line)
        return self.join(numbered, replaced.place, row) if numbered else replaced.place

    def draft_of(self, row: Tenancy, place: Place | None) -> Draft | None:
        """The known installation that the row repeats, dates or corrects."""
        fits = [each for each in self.drafts[row.meter] if self.may_mean(row, each)]

        def likeness(draft: Draft) -> tuple[bool, bool, bool, int]:
            is_theirs = row.text["account"] in draft.place.accounts
            return draft.place is place, draft.start == draft.start_in(row), is_theirs, draft.start

        return max(fits, key=likeness, default=None)

    def may_mean(self, row: Tenancy, draft: Draft) -> bool:
        start = draft.start_in(row)
        if start == draft.start:
            return True
        if row.removed and row.removed.instant(draft.place.zone) <= draft.start:
            return False
        if not row.installed:
            return True
        if draft.is_confirmed or draft.removed_at <= start:
            return False
        # With an exchange between the two times, the meter has come back or gone on.
        first, last = sorted((start, draft.start))
        others = (each for each in (*draft.place.drafts, *self.drafts[row.meter]) if each is not draft and each.lasts)
        times = [each.start for each in others] + [draft.start_in(each) for each in self.replacing.get(row.meter, ())]
        return not any(first < time <= last for time in times)

    def doubt_of(self, row: Tenancy, place: Place | None, draft: Draft | None) -> str:
        """What keeps a row with no dates from being believed."""
        if row.installed or row.removed or (draft and draft.place is place):
            return ""
        has_dates = bool(row.exchange and row.exchange.has_dates)
        if draft and draft.place.service_point and row.service_point and not (has_dates and draft.installed):
            return f"the meter {row.meter} is at the service point {draft.place.service_point}, not {row.service_point}"
        for other in place.drafts if place else ():
            # It is the first of several only if the rows beside it say so.
            if other.lasts and not (has_dates and other.installed and other.meter in self.named_meters):
                return f"the service point {row.service_point} has the meter {other.meter}, not {row.meter}"
        return ""

    def stood_elsewhere(self, draft: Draft, row: Tenancy, place: Place | None) -> bool:
        """Whether a meter that is on record is reused, or has only been on record under another name for its place."""
        was = draft.place
        if was.service_point and (row.service_point or (place and place.service_point)):
            return True
        start = draft.start_in(row)
        if not row.installed or (draft.installed and draft.start == start):
            return False
        is_strangers = bool(was.accounts) and not was.accounts & self.accounts[_installation_key(row)]
        if draft.installed:
            return bool(place) or is_strangers
        if not place:
            # A tenant who came after the meter follows those who are on record.
            came_later = row.move_in is not None and row.move_in.instant(was.zone) > start + DAY
            return is_strangers and not came_later and _was_in_use(was, start)
        streets = {each.address.get("streetDetail", {}).get("addressGeneral", "").casefold() for each in was.tenancies}
        is_other_address = "address" in row.text and any(streets) and row.text["address"].casefold() not in streets
        if is_strangers and is_other_address:
            return True
        return _was_in_use(was, start, trial=0 if is_strangers or is_other_address else _LONGEST_TRIAL)

    def join(self, place: Place, other: Place, row: Tenancy) -> Place:
        self.name_service(place, other.service, row)
        if place.zone_assumed and not other.zone_assumed:
            place.zone = other.zone
            place.zone_assumed = False
        for draft in other.drafts:
            draft.place = place
        place.drafts += other.drafts
        place.rows += other.rows
        place.tenancies += other.tenancies
        place.accounts |= other.accounts
        if other.service_point:
            place.service_point = other.service_point
            self.by_service_point[other.service_point] = place
        del self.places[other]
        return place

    def name_service(self, place: Place, service: int | None, row: Tenancy) -> None:
        if place.service is None:
            place.service = service
        elif service not in (None, place.service):
            stored, sent = (codes.service_name(each).lower() for each in (place.service, service))
            raise Refused(f"the meter {row.meter} would put {sent} at a usage point of {stored}", line=row.line)

    def describe(self, place: Place, row: Tenancy) -> None:
        place.line = row.line
        place.accounts.add(row.text["account"])
        self.name_service(place, row.service, row)
        if zone := row.zone or (place.zone_assumed and self.options.timezone):
            place.zone = zone
            place.zone_assumed = False
        if row.service_point:
            place.service_point = row.service_point
            self.by_service_point[row.service_point] = place

    def date(self, draft: Draft, row: Tenancy) -> None:
        draft.line = row.line
        if row.installed:
            draft.installed = row.installed
            draft.is_confirmed = True
        if row.removed or (row.exchange and row.exchange.has_no_removal):
            draft.removed = row.removed
        if draft.removed_at < draft.start:
            when = localtime.rfc3339(draft.removed_at)
            raise Refused(f"the meter {row.meter} is removed at {when}, before it is installed", line=row.line)
        self.taken.append((row, draft))


def _was_in_use(place: Place, before: int, *, trial: int = 0) -> bool:
    """Whether by then someone had moved out, a meter was installed, or readings had come for longer than a trial."""
    if any(each.end is not None and each.end <= before for each in place.tenancies):
        return True
    if any(each.installed and each.start < before for each in place.drafts):
        return True
    blocks = IntervalBlock.objects.filter(meter_reading__usage_point__in=[row.id for row in place.rows])
    return blocks.filter(start__lt=before - trial).exists()

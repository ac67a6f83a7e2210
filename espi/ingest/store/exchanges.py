"""Storing what the roster says of service points, and of the meters that come and go there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from espi import localtime, sql
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.store import installations, points, resettling
from espi.ingest.store.installations import Stay
from espi.ingest.store.joins import Joins
from espi.ingest.store.places import Draft, Place, Plan
from espi.ingest.store.points import Row
from espi.ingest.tenancies import Tenancy
from espi.models import CustomerAgreement, Installation, UsagePoint
from espi.models.base import new_public_id
from espi.models.usage_points import Sent
from espi.revisions import Writing
from espi.selection import ALWAYS, period

ROWS_AT_ONCE = 2000
_NOTE_STORED = f"""
    UPDATE espi_usagepoint p SET sent = sent | (%s & (
        CASE WHEN EXISTS (SELECT FROM espi_meterreading WHERE usage_point_id = p.id)
             THEN {Sent.READINGS:d} ELSE 0 END |
        CASE WHEN EXISTS (SELECT FROM espi_usagesummary WHERE usage_point_id = p.id)
               OR EXISTS (SELECT FROM espi_electricpowerqualitysummary WHERE usage_point_id = p.id)
             THEN {Sent.SUMMARIES:d} ELSE 0 END))
    WHERE id = ANY(%s::bigint[]) RETURNING id, sent"""
_NUMBER = """
    UPDATE espi_usagepoint p SET service_point = w.number
    FROM unnest(%s::bigint[], string_to_array(%s, chr(10))) w(id, number) WHERE p.id = w.id"""


def _batches(rows: Sequence[Tenancy]) -> Iterator[list[Tenancy]]:
    """Rows that share a number stay together."""
    leaders: dict[str, str] = {}

    def leader_of(number: str) -> str:
        while (above := leaders.setdefault(number, number)) != number:
            leaders[number] = leaders[above]
            number = above
        return number

    for row in rows:
        for number in filter(None, (row.service_point, row.replaces)):
            leaders[leader_of(number)] = leader_of(row.meter)
    groups: dict[str, list[Tenancy]] = defaultdict(list)
    for row in rows:
        groups[leader_of(row.meter)].append(row)
    for some in sql.batched(groups.values(), ROWS_AT_ONCE):
        yield [row for group in some for row in group]


def _survivor_of(place: Place) -> Row:
    """Of usage points that are joined, the one that had the place's first meter goes on."""

    def first_start(row: Row) -> tuple[int, int]:
        return min((each.start for each in place.drafts if each.origin is row), default=ALWAYS[0] - 1), row.id

    return min(place.rows, key=first_start)


def _stays_before(row: Row, place: Place) -> list[Stay]:
    stays = []
    for draft in place.drafts:
        if draft.origin is row and (stored := draft.stored):
            stays.append(Stay(draft.meter, row.id, *period(stored.installed, stored.end), stored.meter_index))
        elif draft.origin is row:
            stays.append(Stay(draft.meter, row.id, *ALWAYS))
    return sorted(stays, key=lambda each: (each.start, each.end))


class ExchangesWriter:
    def __init__(self, options: Options, write: Writing, report: Report) -> None:
        self.options = options
        self.write = write
        self.report = report
        self.joins = Joins(write, report)
        self.added_ids: set[int] = set()
        # The usage points that have had a meter taken away.
        self.exchanged_ids: set[int] = set()

    def store(self, rows: Sequence[Tenancy]) -> list[Tenancy]:
        """The same rows. Each that speaks of an installation now has the id of its usage point."""
        placed = [row for row in rows if not row.is_of_installation]
        unknown: dict[str, int] = {}
        for batch in _batches([row for row in rows if row.is_of_installation]):
            plan = Plan(batch, self.options, self.report)
            point_ids = self.save(plan)
            placed += [row._replace(point_id=point_ids[draft.place]) for row, draft in plan.taken]
            placed += plan.passed_over
            unknown |= plan.unknown_replaced
            self.write.flush()
        for number in sorted(unknown.keys() - {row.meter for row in rows}):
            message = f"the replaced meter {number} was not known, so no earlier usage point goes on"
            self.report.warn(message, unknown[number])
        self.warn_of_unlinked(placed)
        return sorted(placed, key=lambda row: row.line)

    def warn_of_unlinked(self, rows: list[Tenancy]) -> None:
        """A new service point may be a stored meter's place, of which no roster has yet given the number."""
        new = {row.text["account"]: row for row in rows if row.point_id in self.added_ids and row.installed}
        named = {row.meter for row in rows}
        for accounts in sql.batched(new, ROWS_AT_ONCE):
            held = CustomerAgreement.objects.filter(
                customer__account__in=accounts, end=None, usage_point__service_point=""
            )
            for account, meter, service in held.values_list(
                "customer__account", "usage_point__reference", "usage_point__service"
            ):
                row = new[str(account)]
                if row.service_point and meter not in named and row.service in (None, service):
                    cause = f"the meter {row.meter} is a new usage point, which no consent covers"
                    self.report.warn(f"{cause}; if it replaced {meter}, give that its service_point too", row.line)

    def save(self, plan: Plan) -> dict[Place, int]:
        spoken_of = {draft.meter for _, draft in plan.taken}
        places = [each for each in plan.places if any(draft.meter in spoken_of for draft in each.drafts)]
        points.follow_rules([row for place in places for row in place.rows], self.write)
        before = {row.id: _stays_before(row, place) for place in places for row in place.rows}
        point_ids = {place: _survivor_of(place).id for place in places if place.rows}
        point_ids |= self.create([place for place in places if not place.rows])
        self.note_stored([row for place in places for row in place.rows if _had_one_number(row, place)], before)
        for place in places:
            if len(place.rows) > 1:
                self.joins.begin(place, plan.locked[point_ids[place]])
        self.number({place: plan.locked[point_ids[place]] for place in places if place.rows})

        changed = self.install(places, point_ids)
        concerned = [each for each in places if len(each.rows) > 1 or any(d.meter in changed for d in each.drafts)]
        if not concerned:
            return point_ids
        concerned_ids = [point_ids[place] for place in concerned]
        _refuse_clash(concerned_ids, plan)
        installations.settle(concerned_ids, self.write)
        _rename(concerned_ids)
        homes = {row.id: point_ids[place] for place in concerned if _has_history(place, plan) for row in place.rows}
        resettling.resettle(homes, before, self.write, self.report)
        self.joins.join_tenancies()
        self.exchanged_ids.update(homes.values())
        return point_ids

    def create(self, places: list[Place]) -> dict[Place, int]:
        new = []
        for place in places:
            public_id = new_public_id()
            point = UsagePoint(
                public_id=public_id,
                # Until it is known where each meter stands last.
                reference=public_id,
                service_point=place.service_point,
                listed=True,
                service=place.service,
                zone=place.zone,
                zone_assumed=place.zone_assumed,
                **self.write.new(),
            )
            new.append(point)
        points.insert(new, self.write)
        self.report.count("usage_points", "added", len(new))
        self.added_ids.update(point.pk for point in new)
        return {place: point.pk for place, point in zip(places, new, strict=True)}

    def note_stored(self, rows: list[Row], before: dict[int, list[Stay]]) -> None:
        """What these hold came under their one number, which is now known to be a meter's or a service point's."""
        of_meters = [row.id for row in rows if before[row.id]]
        of_places = [row.id for row in rows if not before[row.id]]
        for how, point_ids in ((Sent.BY_METER, of_meters), (Sent.BY_USAGE_POINT, of_places)):
            if point_ids:
                sql.rows(_NOTE_STORED, int(how), sql.integers(point_ids))

    def number(self, survivors: dict[Place, Row]) -> None:
        numbers = {row.id: place.service_point for place, row in survivors.items() if not row.service_point}
        if numbers := {pk: number for pk, number in numbers.items() if number}:
            sql.rows(_NUMBER, sql.integers(numbers), "\n".join(numbers.values()))
            Installation.objects.filter(usage_point__in=list(numbers)).update(**self.write.new())

    def install(self, places: list[Place], point_ids: dict[Place, int]) -> set[str]:
        """Gives the meters whose installations have changed."""
        changed = set()
        new = []
        for place in places:
            for draft in place.drafts:
                details = _details(draft, point_ids[place])
                if not draft.stored:
                    draft.stored = Installation(
                        meter=draft.meter, end=details["removed"], **details, **self.write.new()
                    )
                    new.append(draft.stored)
                elif any(getattr(draft.stored, name) != value for name, value in details.items()):
                    stored = Installation.objects.filter(pk=draft.stored.pk)
                    stored.update(**details, end=details["removed"], revision_id=self.write.revision_id)
                    self.report.count("installations", "corrected")
                else:
                    self.report.count("installations", "unchanged", bool(draft.line))
                    continue
                changed.add(draft.meter)
        Installation.objects.bulk_create(new, batch_size=2000)
        self.report.count("installations", "added", len(new))
        return changed


def _details(draft: Draft, point_id: int) -> dict[str, int | None]:
    details: dict[str, int | None] = {"usage_point_id": point_id}
    for name, move in (("installed", draft.installed), ("removed", draft.removed)):
        details[name] = move.instant(draft.place.zone) if move else None
        details[f"{name}_clock"] = move.clock if move and move.offset is None else None
    return details


def _had_one_number(row: Row, place: Place) -> bool:
    return not any(each.origin is row and each.stored for each in place.drafts)


def _has_history(place: Place, plan: Plan) -> bool:
    """Most places have had one meter, which is still there and has been nowhere else."""
    first, *later = place.drafts
    return bool(later or first.removed or len(plan.drafts[first.meter]) > 1 or len(place.rows) > 1)


def _refuse_clash(point_ids: list[int], plan: Plan) -> None:
    if not (clash := installations.first_clash(point_ids)):
        return
    earlier, later = clash
    drafts = (draft for each in clash for draft in plan.drafts[each.meter])
    line = max(draft.line for draft in drafts if draft.stored in clash)
    if earlier.meter == later.meter:
        cause = f"the meter {later.meter} would be installed in two places at once"
    else:
        cause = f"the meters {earlier.meter} and {later.meter} would be at one usage point at once"
    when = "" if later.installed is None else f", from {localtime.rfc3339(later.installed)}"
    raise Refused(f"{cause}{when}; mend installed and removed", line=line or None)


def _last(stays: list[Stay]) -> Stay:
    return max(stays, key=lambda each: (each.start < each.end, each.start))


def _rename(point_ids: list[int]) -> None:
    """A usage point's reference is the number of its last meter, unless that has gone on to another."""
    last = {pk: _last(stays) for pk, stays in installations.at_points(point_ids).items()}
    of_meters = installations.of_meters(stay.meter for stay in last.values())
    references = {}
    for row in points.lock(point_ids).values():
        meter = last[row.id].meter
        if _last(of_meters[meter]).point_id == row.id:
            reference = meter
        elif row.service_point and points.by_reference([row.service_point])[row.service_point].id == row.id:
            reference = row.service_point
        else:
            reference = f"{meter} {row.public_id}"
        if reference != row.reference:
            references[row.id] = reference
    if references:
        # In two steps, since two usage points may trade numbers.
        query = (
            "UPDATE espi_usagepoint SET reference = public_id WHERE id = ANY(%s::bigint[]) AND reference <> public_id"
        )
        sql.rows(query, sql.integers(references))
        query = """
            UPDATE espi_usagepoint p SET reference = w.number, listed = true
            FROM unnest(%s::bigint[], string_to_array(%s, chr(10))) w(id, number) WHERE p.id = w.id"""
        sql.rows(query, sql.integers(references), "\n".join(references.values()))

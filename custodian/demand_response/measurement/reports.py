"""Results as an aggregator's read-only OpenADR reports. None is stored: each is made under present consents."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

from django.db.models import Exists, OuterRef, QuerySet

from custodian.demand_response.measurement import measuring
from custodian.demand_response.measurement.method import Effect, Hour
from custodian.demand_response.measurement.models import Call, Result
from custodian.demand_response.models import Enrolment
from custodian.openadr import documents, drafts, supplied
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Ven
from custodian.openadr.privacy import Viewer
from custodian.openadr.queries import Found, Query
from espi import localtime, selection, sql
from espi.selection import Holding
from espi.series import Span
from oauth import access, disclosures

CLIENT_NAME = "utility-meters"
RESOURCES_IN_A_REPORT = 500
_READING_TYPES = {"BASELINE": "ESTIMATED", "USAGE": "DIRECT_READ", "DELTA_USAGE": "ESTIMATED"}


class _Row(NamedTuple):
    """What it takes to tell whether a result may be seen."""

    result_id: int
    authorization_id: int
    agreement_id: int
    start: int | None
    end: int | None


class _Part(NamedTuple):
    """One report, before its figures are read."""

    id: str
    call: Call
    rows: list[_Row]


class _Shown(NamedTuple):
    row: _Row
    resource_name: str
    effect: Effect
    measured_at: datetime


class _Aggregator:
    def __init__(self, viewer: Viewer, ven_id: str, at: datetime) -> None:
        self.client_id = viewer.client_id
        self.ven_id = ven_id
        self.at = at
        # Business logic can hand a ven to another client, and no consent goes with it.
        enrolments = Enrolment.objects.filter(ven=ven_id, authorization__application__vens=viewer.client_id)
        self.results = Result.objects.filter(enrolment__in=enrolments)
        # By authorization, and then by agreement.
        self.holdings: dict[int, dict[int, Holding]] = {}

    def calls(self) -> QuerySet[Call]:
        theirs = Exists(self.results.filter(call=OuterRef("pk")))
        return Call.objects.standing().filter(theirs).order_by("ends_at", "pk")

    def learn(self, authorization_ids: set[int]) -> None:
        for batch in sql.batched(authorization_ids - self.holdings.keys(), selection.BATCH):
            self.holdings |= {pk: {} for pk in batch}
            for consent in access.of_authorizations(batch, at=self.at):
                if consent.authorization_id and consent.kinds >= measuring.KINDS:
                    held = {pk: holding for holding in consent.usage_points() for pk in holding.agreement_ids}
                    self.holdings[consent.authorization_id] = held

    def may_see(self, row: _Row) -> bool:
        holding = self.holdings[row.authorization_id].get(row.agreement_id)
        return bool(holding and row.start and row.end and measuring.holds(holding, row.start, row.end))

    def parts(self, calls: QuerySet[Call]) -> Iterator[_Part]:
        """They are cut before consent is asked, so that one customer's leaving moves nobody to another report."""
        for call in calls:
            results = self.results.filter(call=call).order_by("enrolment")
            columns = results.values_list("pk", "enrolment__authorization", "enrolment__agreement", "start", "end")
            for number, rows in enumerate(sql.batched(map(_Row._make, columns), RESOURCES_IN_A_REPORT), start=1):
                self.learn({row.authorization_id for row in rows})
                if seen := list(filter(self.may_see, rows)):
                    yield _Part(f"{call.pk}-{self.ven_id}-{number}", call, seen)

    def supply(self, parts: Sequence[_Part]) -> supplied.Supply:
        found = []
        drawn_from: dict[int, dict[int, list[Span]]] = defaultdict(lambda: defaultdict(list))
        for part in parts:
            shown = list(self.figures(part))
            for each in shown:
                holding = self.holdings[each.row.authorization_id][each.row.agreement_id]
                drawn_from[each.row.authorization_id][holding.id] += each.effect.drawn_from
            if shown:
                found.append(Found(documents.dumps(_report(part, shown, self.client_id)), part.call.program_id))

        def record(correlation_id: str) -> None:
            made = disclosures.Record(resource="reports", correlation_id=correlation_id, at=self.at)
            made.write_derived(disclosures.Part.BASELINES, drawn_from)

        return supplied.Supply(found, record)

    def figures(self, part: _Part) -> Iterator[_Shown]:
        rows = {row.result_id: row for row in part.rows}
        stored = Result.objects.filter(pk__in=rows).order_by("enrolment")
        columns = ("pk", "start", "end", "figures", "measured_at", "enrolment__resource_name")
        for pk, start, end, figures, measured_at, name in stored.values_list(*columns):
            # It may have been measured again, from other days, since it was chosen.
            row = rows[pk]._replace(start=start, end=end)
            if measured_at and self.may_see(row):
                yield _Shown(row, name, Effect.from_json(figures), measured_at)


def _interval(number: int, hour: Hour) -> dict[str, Any]:
    amounts = {"BASELINE": hour.baseline_wh, "USAGE": hour.usage_wh, "DELTA_USAGE": hour.usage_wh - hour.baseline_wh}
    return {
        "id": number,
        "intervalPeriod": drafts.period(hour.start, hour.end, "UTC"),
        # JSON writes a float of up to 15 digits as just those digits.
        "payloads": [{"type": kind, "values": [wh / 1000]} for kind, wh in amounts.items()],
    }


def _report(part: _Part, shown: list[_Shown], client_id: str) -> dict[str, Any]:
    return {
        "id": part.id,
        "createdDateTime": documents.timestamp(localtime.moment(part.call.spans[-1][1])),
        "modificationDateTime": documents.timestamp(max(each.measured_at for each in shown)),
        "objectType": ObjectType.REPORT.value,
        "clientID": client_id,
        "eventID": part.call.pk,
        "clientName": CLIENT_NAME,
        "reportName": "Measured by the utility",
        "payloadDescriptors": [
            {"objectType": "REPORT_PAYLOAD_DESCRIPTOR", "payloadType": kind, "readingType": how, "units": "KWH"}
            for kind, how in _READING_TYPES.items()
        ],
        "resources": [
            {
                "resourceName": each.resource_name,
                "intervals": [_interval(number, hour) for number, hour in enumerate(each.effect.hours)],
                "baselineDays": each.effect.days,
                "baselineFactor": str(each.effect.factor),
            }
            for each in shown
        ],
    }


def _aggregator(viewer: Viewer, at: datetime) -> _Aggregator | None:
    vens = Ven.objects.filter(owner=viewer.client_id, sandbox=False)
    ven_id = vens.values_list("pk", flat=True).first()
    return _Aggregator(viewer, ven_id, at) if ven_id else None


class Measured(supplied.Supplier):
    def search(self, query: Query, *, viewer: Viewer, at: datetime) -> supplied.Supply:
        asked_name = query.equal.get("clientName", CLIENT_NAME)
        if asked_name != CLIENT_NAME or (query.names and CLIENT_NAME not in query.names):
            return supplied.NOTHING
        if not (aggregator := _aggregator(viewer, at)):
            return supplied.NOTHING
        calls = aggregator.calls()
        if "eventID" in query.equal:
            calls = calls.filter(pk=query.equal["eventID"])
        if "programID" in query.equal:
            calls = calls.filter(program=query.equal["programID"])
        return aggregator.supply(list(islice(aggregator.parts(calls), query.skip, query.skip + query.limit)))

    def find(self, report_id: str, *, viewer: Viewer, at: datetime) -> supplied.Supply:
        if not (aggregator := _aggregator(viewer, at)):
            return supplied.NOTHING
        event_id, _dash, _rest = report_id.partition("-")
        parts = aggregator.parts(aggregator.calls().filter(pk=event_id))
        return aggregator.supply(list(islice((each for each in parts if each.id == report_id), 1)))

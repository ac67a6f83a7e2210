"""What a reader may have: which usage points, which time windows, which kinds of data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from espi import codes, sql
from espi.kinds import Kind
from espi.series import Span, union

ALWAYS: Span = (-(2**40), 2**40)
BATCH = 200


EVERYTHING = frozenset(Kind)
_SERVICES: dict[int | None, Kind] = {0: Kind.ELECTRICITY, 1: Kind.GAS, 2: Kind.WATER}


def kind_of_service(service: int | None) -> Kind:
    return _SERVICES.get(service, Kind.OTHER_SERVICES)


def kinds_of_series(reading_type: codes.ReadingTypeContent, service: int | None) -> set[Kind]:
    """All that a reader must hold to see this series."""
    if reading_type["kind"] == codes.TEMPERATURE:
        return {Kind.INTERVALS, Kind.TEMPERATURE}
    traits = {
        Kind.EXPORT: reading_type["flowDirection"] == codes.Flow.REVERSE,
        Kind.NET: reading_type["flowDirection"] == codes.Flow.NET,
        Kind.DEMAND: reading_type["uom"] in codes.DEMAND_UNITS,
        Kind.REGISTERS: reading_type["accumulationBehaviour"] in codes.REGISTERS,
    }
    needed = {kind for kind, applies in traits.items() if applies}
    # A series counts by what it measures too: gas may be filed under an electric usage point.
    for each in {kind_of_service(service), kind_of_service(codes.service_of(reading_type) or service)}:
        if each == Kind.OTHER_SERVICES:
            needed.add(Kind.OTHER_SERIES)
        elif each != Kind.ELECTRICITY:
            needed.add(each)
        elif not any(traits.values()):
            needed.add(Kind.ELECTRIC_USE)
    return needed | {Kind.INTERVALS}


def intersect(one: Span, other: Span) -> Span | None:
    start, end = max(one[0], other[0]), min(one[1], other[1])
    return (start, end) if start < end else None


def period(start: int | None, end: int | None) -> Span:
    return (ALWAYS[0] if start is None else start, ALWAYS[1] if end is None else end)


class Holding(NamedTuple):
    """A usage point, and the windows of time in which it may be read."""

    id: int
    public_id: str
    service: int | None
    zone: str
    published_at: datetime
    updated_at: datetime
    latest_revision_id: int
    windows: list[Span]
    agreement_ids: list[int]
    # When older data last came into view. To a poller that is new data, so no entry is dated earlier.
    opened_at: datetime | None

    @property
    def extent(self) -> Span:
        return (self.windows[0][0], self.windows[-1][1]) if self.windows else (0, 0)


@dataclass(frozen=True, slots=True)
class Selection:
    """`holder` is the id in the reader's links: an authorization's or a customer's. The utility itself has none."""

    holdings: Sequence[Holding]
    kinds: frozenset[Kind] = EVERYTHING
    holder: str = ""
    root: str = ""
    customer_id: int | None = None
    authorization_id: int | None = None
    # As a Holding's, for the entries that belong to no usage point.
    opened_at: datetime | None = None

    @property
    def prefix(self) -> str:
        return f"{self.root}/{self.holder}/" if self.root else ""

    def usage_points(self) -> list[Holding]:
        return [holding for holding in self.holdings if kind_of_service(holding.service) in self.kinds]


@dataclass(frozen=True, slots=True)
class Query:
    """A reader's own narrowing. The period selects by the time of the readings; `updated` bounds are inclusive."""

    period: Span = ALWAYS
    updated_min: datetime | None = None
    updated_max: datetime | None = None

    def admits(self, updated_at: datetime) -> bool:
        return (not self.updated_min or updated_at >= self.updated_min) and (
            not self.updated_max or updated_at <= self.updated_max
        )


UNFILTERED = Query()

_POINT = "p.id, p.public_id, p.service, p.zone, p.published_at, pr.at, p.latest_revision_id"
# For a query over `espi_customeragreement a`, ordered by usage point. `holdings` reads these columns.
AGREEMENT_COLUMNS = f'{_POINT}, a.id, a.start, a."end", wr.at'
AGREEMENT_JOINS = """
    JOIN espi_usagepoint p ON p.id = a.usage_point_id
    JOIN espi_revision pr ON pr.id = p.revision_id
    LEFT JOIN espi_revision wr ON wr.id = a.widened_id"""


def holdings(rows: Iterable[Sequence[Any]], *, within: Span = ALWAYS, since: datetime | None = None) -> list[Holding]:
    found: dict[int, Holding] = {}
    for row in rows:
        agreement_id, start, end, widened_at = row[7:]
        holding = found.get(row[0]) or Holding._make((*row[:7], [], [], since))
        holding.agreement_ids.append(agreement_id)
        if window := intersect(period(start, end), within):
            holding.windows[:] = union([*holding.windows, window])
        if widened_at:
            holding = holding._replace(opened_at=max(widened_at, holding.opened_at or widened_at))
        found[row[0]] = holding
    return list(found.values())


def of_customers(customers: Sequence[tuple[int, str]]) -> list[Selection]:
    """All that each customer, given by id and public id, may see of their own."""
    rows: dict[int, list[Sequence[Any]]] = {pk: [] for pk, _ in customers}
    query = f"""
        SELECT a.customer_id, {AGREEMENT_COLUMNS} FROM espi_customeragreement a {AGREEMENT_JOINS}
        WHERE a.customer_id = ANY(%s::bigint[]) ORDER BY p.id"""
    for row in sql.rows(query, sql.integers(rows)):
        rows[row[0]].append(row[1:])
    return [Selection(holdings(rows[pk]), EVERYTHING, public_id, "RetailCustomer", pk) for pk, public_id in customers]


def of_customer(customer: Any) -> Selection:
    return of_customers([(customer.pk, customer.public_id)])[0]


def of_all_customers(only_id: int | None = None) -> Iterator[list[Selection]]:
    """The utility's own view of its customers, a batch at a time."""
    last, upto = (0, 2**62) if only_id is None else (only_id - 1, only_id)
    query = """
        SELECT id, public_id FROM espi_retailcustomer
        WHERE id > %s AND id <= %s AND NOT (sandbox OR erased) ORDER BY id LIMIT %s"""
    while customers := sql.rows(query, last, upto, BATCH):
        yield of_customers(customers)
        last = customers[-1][0]


def of_all_usage_points(only_id: int | None = None) -> Iterator[list[Selection]]:
    """The utility's own view of its usage points, whoever's they are, a batch at a time."""
    last, upto = (0, 2**62) if only_id is None else (only_id - 1, only_id)
    query = f"""
        SELECT {_POINT} FROM espi_usagepoint p JOIN espi_revision pr ON pr.id = p.revision_id
        WHERE p.id > %s AND p.id <= %s AND NOT p.sandbox ORDER BY p.id LIMIT %s"""
    while points := sql.rows(query, last, upto, BATCH):
        yield [Selection([Holding._make((*point, [ALWAYS], [], None)) for point in points])]
        last = points[-1][0]

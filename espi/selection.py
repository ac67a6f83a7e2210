"""What a reader may have: which usage points, which time windows, which kinds of data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

from espi import codes, sql
from espi.kinds import Kind
from espi.series import Span, union

ALWAYS: Span = (-(2**40), 2**40)
BATCH = 200


EVERYTHING = frozenset(Kind)
_SERVICES: dict[int | None, Kind] = {
    codes.Service.ELECTRICITY: Kind.ELECTRICITY,
    codes.Service.GAS: Kind.GAS,
    codes.Service.WATER: Kind.WATER,
}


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
    # The last change that concerns these windows.
    changed_at: datetime | None = None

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
    # A consent's own period and its grant, which bound what it can ever have been sent.
    period: Span = ALWAYS
    granted_at: datetime | None = None

    @property
    def prefix(self) -> str:
        return f"{self.root}/{self.holder}/" if self.root else ""

    def reopened(self, at: datetime) -> "Selection":
        """The same, with every entry dated no earlier than that time."""
        holdings = [each._replace(opened_at=max(at, each.opened_at or at)) for each in self.holdings]
        return replace(self, holdings=holdings, opened_at=max(at, self.opened_at or at))

    def usage_points(self) -> list[Holding]:
        return [holding for holding in self.holdings if kind_of_service(holding.service) in self.kinds]


@dataclass(frozen=True, slots=True)
class Query:
    """A reader's own narrowing. The period selects by the time of the readings; `updated` bounds are inclusive."""

    period: Span = ALWAYS
    updated_min: datetime | None = None
    updated_max: datetime | None = None
    # Whether to tell of the entries that have gone, too.
    deletions: bool = False

    def admits(self, updated_at: datetime) -> bool:
        if self.updated_min and updated_at < self.updated_min:
            return False
        return not self.updated_max or updated_at <= self.updated_max


UNFILTERED = Query()


class Tenancy(NamedTuple):
    """A row of AGREEMENT_COLUMNS."""

    point_id: int
    public_id: str
    service: int | None
    zone: str
    published_at: datetime
    updated_at: datetime
    latest_revision_id: int
    agreement_id: int
    start: int | None
    end: int | None
    widened_at: datetime | None
    changed_at: datetime | None = None


_POINT = "p.id, p.public_id, p.service, p.zone, p.published_at, pr.at, p.latest_revision_id"
# For a query over `espi_customeragreement a`, ordered by usage point.
AGREEMENT_COLUMNS = f"""{_POINT}, a.id, a.start, a."end", wr.at, (
    SELECT at FROM espi_revision
    WHERE id = coalesce((SELECT revision_id FROM espi_quiettenancy WHERE agreement_id = a.id), p.latest_revision_id))"""
AGREEMENT_JOINS = """
    JOIN espi_usagepoint p ON p.id = a.usage_point_id
    JOIN espi_revision pr ON pr.id = p.revision_id
    LEFT JOIN espi_revision wr ON wr.id = a.widened_id"""


def _later(one: datetime | None, other: datetime | None) -> datetime | None:
    return max(one, other) if one and other else one or other


def holdings(rows: Iterable[Sequence[Any]], *, within: Span = ALWAYS, since: datetime | None = None) -> list[Holding]:
    """One for each usage point, from rows of AGREEMENT_COLUMNS. A customer may have held one more than once."""
    found: dict[int, Holding] = {}
    for row in rows:
        tenancy = Tenancy(*row)
        window = intersect(period(tenancy.start, tenancy.end), within)
        holding = Holding(
            tenancy.point_id,
            tenancy.public_id,
            tenancy.service,
            tenancy.zone,
            tenancy.published_at,
            tenancy.updated_at,
            tenancy.latest_revision_id,
            [window] if window else [],
            [tenancy.agreement_id],
            _later(since, tenancy.widened_at),
            tenancy.changed_at,
        )
        if earlier := found.get(holding.id):
            holding = holding._replace(
                windows=union(earlier.windows + holding.windows),
                agreement_ids=earlier.agreement_ids + holding.agreement_ids,
                opened_at=_later(earlier.opened_at, holding.opened_at),
                changed_at=_later(earlier.changed_at, holding.changed_at),
            )
        found[holding.id] = holding
    return list(found.values())


def of_customers(customers: Sequence[tuple[int, str]]) -> list[Selection]:
    """All that each customer, given by id and public id, may see of their own."""
    rows: dict[int, list[Sequence[Any]]] = {pk: [] for pk, _ in customers}
    query = f"""
        SELECT a.customer_id, {AGREEMENT_COLUMNS} FROM espi_customeragreement a {AGREEMENT_JOINS}
        WHERE a.customer_id = ANY(%s::bigint[]) ORDER BY p.id"""
    for customer_id, *tenancy in sql.rows(query, sql.integers(rows)):
        rows[customer_id].append(tenancy)
    return [Selection(holdings(rows[pk]), EVERYTHING, public_id, "RetailCustomer", pk) for pk, public_id in customers]


def of_customer(customer: Any) -> Selection:
    return of_customers([(customer.pk, customer.public_id)])[0]


def of_all_customers(only_id: int | None = None) -> Iterator[list[Selection]]:
    """The utility's own view of its customers, a batch at a time."""
    last, upto = (0, sql.BEYOND_ANY_ID) if only_id is None else (only_id - 1, only_id)
    query = """
        SELECT id, public_id FROM espi_retailcustomer
        WHERE id > %s AND id <= %s AND NOT (sandbox OR erased) ORDER BY id LIMIT %s"""
    while customers := sql.rows(query, last, upto, BATCH):
        yield of_customers(customers)
        last, _public_id = customers[-1]


def _whole(*point: Any) -> Holding:
    return Holding._make((*point, [ALWAYS], [], None, None))


def of_all_usage_points(only_id: int | None = None) -> Iterator[list[Selection]]:
    """The utility's own view of its usage points, whoever's they are, a batch at a time."""
    last, upto = (0, sql.BEYOND_ANY_ID) if only_id is None else (only_id - 1, only_id)
    query = f"""
        SELECT {_POINT} FROM espi_usagepoint p JOIN espi_revision pr ON pr.id = p.revision_id
        WHERE p.id > %s AND p.id <= %s AND NOT p.sandbox ORDER BY p.id LIMIT %s"""
    while points := sql.rows(query, last, upto, BATCH):
        whole = [_whole(*point) for point in points]
        yield [Selection(whole)]
        last = whole[-1].id

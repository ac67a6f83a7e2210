"""The resources that the store serves, how they nest, and the entry as a plain value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from espi.series import Readings, Span

USAGE = "espi"
CUSTOMER = "cust"


@dataclass(frozen=True)
class Resource:
    name: str
    family: str
    # Whose child it is when a feed is expanded.
    parent: "Resource | None" = None
    # A shared resource's path does not lie beneath its parent's.
    shared: bool = False
    older_name: str | None = None
    # False for the standard's resources that cannot be written: this server keeps none, or derives them.
    stored: bool = True

    def lineage(self) -> list["Resource"]:
        """The resources whose ids its nested path holds, outermost first."""
        return [*self.parent.lineage(), self] if self.parent and not self.shared else [self]

    def descendants(self, depth: int) -> Iterator["Resource"]:
        yield self
        for child in ALL if depth else ():
            if child.parent is self:
                yield from child.descendants(depth - 1)


USAGE_POINT = Resource("UsagePoint", USAGE)
METER_READING = Resource("MeterReading", USAGE, USAGE_POINT)
READING_TYPE = Resource("ReadingType", USAGE, METER_READING, shared=True)
INTERVAL_BLOCK = Resource("IntervalBlock", USAGE, METER_READING)
USAGE_SUMMARY = Resource("UsageSummary", USAGE, USAGE_POINT, older_name="ElectricPowerUsageSummary")
POWER_QUALITY = Resource("ElectricPowerQualitySummary", USAGE, USAGE_POINT)
LOCAL_TIME = Resource("LocalTimeParameters", USAGE, USAGE_POINT, shared=True)
PERSON = Resource("Customer", CUSTOMER)
ACCOUNT = Resource("CustomerAccount", CUSTOMER, PERSON)
AGREEMENT = Resource("CustomerAgreement", CUSTOMER, ACCOUNT)
LOCATION = Resource("ServiceLocation", CUSTOMER, AGREEMENT)
SUPPLIER = Resource("ServiceSupplier", CUSTOMER, AGREEMENT)
METER = Resource("Meter", CUSTOMER, LOCATION)
CUSTOMER_TIME = Resource("LocalTimeParameters", CUSTOMER, PERSON, shared=True)

ALL = (
    *(USAGE_POINT, METER_READING, READING_TYPE, INTERVAL_BLOCK, USAGE_SUMMARY, POWER_QUALITY, LOCAL_TIME),
    *(PERSON, ACCOUNT, AGREEMENT, LOCATION, SUPPLIER, METER, CUSTOMER_TIME),
    Resource("EndDevice", CUSTOMER, LOCATION, stored=False),
    Resource("Statement", CUSTOMER, stored=False),
    Resource("ProgramDateIdMappings", CUSTOMER, stored=False),
)


@dataclass(frozen=True)
class Focus:
    """Which part of a selection is wanted: resources by name, beneath the given ids."""

    wanted: frozenset[str] = frozenset(resource.name for resource in ALL)
    ids: Mapping[str, str] = field(default_factory=dict)

    def passes(self, name: str, public_id: str) -> bool:
        return self.ids.get(name, public_id) == public_id


_FIRST = -(2**62)


class Place(NamedTuple):
    """Where an entry stands in the order of a feed. Later changes do not move it."""

    authorization_id: int = 0
    # 0 for what comes before an authorization's usage points: its deletions, or its personal details.
    usage_point_id: int = _FIRST
    # Series, then each kind of summary. For a deletion, its record.
    section: int = _FIRST
    # A series' id, or a summary's start.
    group: int = _FIRST
    # A block's day, or a summary's id.
    item: int = _FIRST


NOWHERE = Place()


@dataclass(slots=True)
class BlockContent:
    """A block's readings, with what gives them meaning."""

    readings: Readings
    reading_type: dict[str, int]
    zone: str
    # When its ReadingType and its usage point last changed. Blocks from before and after do not fit together.
    type_updated_at: datetime | None = None
    point_updated_at: datetime | None = None


@dataclass(slots=True)
class Entry:
    """Paths are relative to the resource root. A path of an even number of parts names an item."""

    path: str
    title: str
    # The standard's elements by name; or a block's readings; or finished XML.
    content: Any
    published_at: datetime
    updated_at: datetime
    related: Sequence[str] = ()
    family: str = USAGE
    place: Place = NOWHERE
    # The time that a block or a summary tells of.
    span: Span | None = None
    is_deleted: bool = False

    @property
    def resource(self) -> str:
        return self.path.rsplit("/", 2)[-2]

    @property
    def ids(self) -> dict[str, str]:
        parts = self.path.split("/")
        return dict(zip(parts[::2], parts[1::2], strict=True))

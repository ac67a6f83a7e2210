"""All that tells one of the six kinds of object from another in routes, rights and lists."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from custodian.openadr import models


class ObjectType(StrEnum):
    PROGRAM = "PROGRAM"
    EVENT = "EVENT"
    REPORT = "REPORT"
    SUBSCRIPTION = "SUBSCRIPTION"
    VEN = "VEN"
    RESOURCE = "RESOURCE"


class Operation(StrEnum):
    CREATE = "CREATE"
    UPDATE = "UPDATE"
    DELETE = "DELETE"


_ALL = frozenset(Operation)


@dataclass(frozen=True, eq=False)
class Kind:
    object_type: ObjectType
    model: type[models.Stored]
    # The key whose value the column `name` holds.
    name_key: str
    # Each query parameter that must equal a column, and that column.
    filters: Mapping[str, str] = field(default_factory=dict)
    # One that has an owner is private to it. The others are private by their targets.
    is_owned: bool = True
    bl_may: frozenset[Operation] = _ALL
    ven_may: frozenset[Operation] = _ALL

    @property
    def noun(self) -> str:
        return self.object_type.lower()

    @property
    def collection(self) -> str:
        return f"{self.noun}s"


PROGRAM = Kind(
    ObjectType.PROGRAM,
    models.Program,
    "programName",
    {"programName": "name"},
    is_owned=False,
    ven_may=frozenset(),
)
EVENT = Kind(
    ObjectType.EVENT,
    models.Event,
    "eventName",
    {"programID": "program_id", "eventName": "name"},
    is_owned=False,
    ven_may=frozenset(),
)
REPORT = Kind(
    ObjectType.REPORT,
    models.Report,
    "clientName",
    {"programID": "program_id", "eventID": "event_id", "clientName": "name"},
    # Else a revoked VEN's reports could never be removed.
    bl_may=frozenset({Operation.DELETE}),
)
SUBSCRIPTION = Kind(
    ObjectType.SUBSCRIPTION,
    models.Subscription,
    "clientName",
    {"programID": "program_id", "clientName": "name"},
)
VEN = Kind(ObjectType.VEN, models.Ven, "venName", {"venName": "name"})
RESOURCE = Kind(ObjectType.RESOURCE, models.Resource, "resourceName", {"resourceName": "name", "venID": "ven_id"})

KINDS: Mapping[str, Kind] = {kind.object_type: kind for kind in (PROGRAM, EVENT, REPORT, SUBSCRIPTION, VEN, RESOURCE)}

"""Who sees which object, and which of its targets.

`rule` alone decides. It is SQL, so that a list applies it before paging, and `sights` applies the same rule to one
object for many viewers, which is what webhooks and MQTT need.
"""

import json
from collections.abc import Collection, Sequence
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

from custodian.openadr.kinds import KINDS
from custodian.openadr.models import DOOR, Role, Stored
from espi import sql
from oauth.models import Application

# The targets that a viewer names. None stands for all that it was granted, as when it asks for one object by its id.
Named = Collection[str] | None


class Viewer(NamedTuple):
    """Whoever reads or writes. The public has no role."""

    client_id: str
    role: str
    sandbox: bool = False

    @classmethod
    def of(cls, client_id: str, role: str) -> "Viewer":
        """A client, from the role on its credential."""
        if role == Role.SANDBOX_VEN:
            return cls(client_id, Role.VEN, sandbox=True)
        return cls(client_id, role)

    @property
    def is_bl(self) -> bool:
        return self.role == Role.BL


PUBLIC = Viewer("", "")
# Staff and commands, who act as business logic.
UTILITY = Viewer("", Role.BL)
# Who makes up the sandbox's programs and events.
SANDBOX_UTILITY = Viewer("", Role.BL, sandbox=True)


class Subject(NamedTuple):
    """All that the rule needs to know of an object, so that it can be judged after the object has gone."""

    object_type: str
    owner: str
    sandbox: bool
    public: bool
    targets: list[str]
    mentioned: list[str]

    @classmethod
    def of(cls, object_type: str, row: Stored) -> "Subject":
        return cls(object_type, row.owner, row.sandbox, row.public, row.targets, row.mentioned)


class Naming(Enum):
    ALL_GRANTED = auto()
    NOTHING = auto()
    SOME = auto()

    @classmethod
    def of(cls, named: Named) -> "Naming":
        if named is None:
            return cls.ALL_GRANTED
        return cls.SOME if named else cls.NOTHING


class Rule(NamedTuple):
    """SQL about an object `o`, and a viewer `v (client_id, sandbox, named)`."""

    # Whether the viewer sees it.
    admits: str
    # Which of the targets that it mentions the viewer may know of. Null for all.
    known: str = "NULL::text[]"


_GRANTED = """ARRAY(
    SELECT unnest(targets) FROM openadr_ven WHERE owner = v.client_id
    UNION SELECT unnest(targets) FROM openadr_resource WHERE owner = v.client_id)"""
_UNTARGETED = "o.targets = '{}'"


def _granted_among(targets: str) -> str:
    return f"ARRAY(SELECT target FROM unnest({targets}) target WHERE target = ANY({_GRANTED}))"


@cache
def rule(object_type: str, role: str, naming: Naming) -> Rule:
    """Targets that are named are also a filter: an object must have one of them."""
    within = "o.sandbox = v.sandbox"
    if role == Role.BL or (role == Role.VEN and KINDS[object_type].is_owned):
        whose = "true" if role == Role.BL else "o.owner = v.client_id"
        filtered = "o.targets && v.named" if naming == Naming.SOME else "true"
        return Rule(f"{within} AND {whose} AND {filtered}")
    if role == Role.VEN:
        reached = {
            Naming.NOTHING: _UNTARGETED,
            Naming.SOME: f"o.targets && {_granted_among('v.named')}",
            Naming.ALL_GRANTED: f"({_UNTARGETED} OR o.targets && {_GRANTED})",
        }
        return Rule(f"{within} AND {reached[naming]}", known=_granted_among("o.mentioned"))
    # The public was granted nothing, so a target that it names opens nothing, and tells it nothing.
    return Rule("false" if naming == Naming.SOME else f"{within} AND o.public", known="'{}'::text[]")


class Sight(NamedTuple):
    """What one viewer is shown of an object that it may see."""

    known: Collection[str] | None
    named: Named

    def shown(self, document: dict[str, Any]) -> dict[str, Any]:
        """The object without the targets that are hidden. What is passed in is left as it is."""
        if self.known is None:
            return document
        known = set(self.known)
        shown = dict(document)
        if document.get("targets"):
            wanted = known.intersection(self.named) if self.named else known
            shown["targets"] = [target for target in document["targets"] if target in wanted]
        if document.get("objectType") == "EVENT" and "reportDescriptors" in document:
            shown["reportDescriptors"] = _descriptors_for(known, document["reportDescriptors"])
        return shown


def _descriptors_for(known: set[str], descriptors: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One that is aimed only at others is left out: with no targets it would ask everyone for a report."""
    kept = []
    for descriptor in descriptors:
        if not descriptor.get("targets"):
            kept.append(descriptor)
        elif theirs := [target for target in descriptor["targets"] if target in known]:
            kept.append(descriptor | {"targets": theirs})
    return kept


class Asker(NamedTuple):
    """A client that might be told of an object. An empty `client_id` is the public."""

    client_id: str
    named: Named = None
    # True to ask what a client that is on hold will be owed once it is let in again.
    despite_hold: bool = False

    @property
    def unfiltered(self) -> "Asker":
        return self._replace(named=None)


_USABLE = f"({Application.Status.REVIEW:d}, {Application.Status.PRODUCTION:d})"
_ASKERS = f"""
    WITH o (owner, sandbox, public, targets, mentioned) AS (SELECT %s::text, %s, %s, %s::text[], %s::text[]),
    v AS (
        SELECT asker.*, known.role = '{Role.SANDBOX_VEN}' AS sandbox,
               CASE known.role WHEN '{Role.SANDBOX_VEN}' THEN '{Role.VEN}' ELSE known.role END AS role
        FROM jsonb_to_recordset(%s::jsonb)
            asker(place int, client_id text, naming text, named text[], despite_hold bool),
        LATERAL (SELECT role FROM oauth_application
                 WHERE client_id = asker.client_id AND door = '{DOOR}'
                   AND (status IN {_USABLE} OR asker.despite_hold AND status = {Application.Status.ON_HOLD:d})
                 UNION ALL SELECT '' WHERE asker.client_id = '') known)"""


@cache
def _sights_query(object_type: str, namings: frozenset[Naming]) -> str:
    branches = []
    for role in (Role.BL, Role.VEN, PUBLIC.role):
        for naming in namings:
            admits, known = rule(object_type, role, naming)
            theirs = f"v.role = '{role}' AND v.naming = '{naming.name}'"
            branches.append(f"SELECT v.place, {known} FROM v, o WHERE {theirs} AND {admits}")
    return f"{_ASKERS} {' UNION ALL '.join(branches)}"


def sights(subject: Subject, askers: Sequence[Asker]) -> list[Sight | None]:
    """What each may see of one object now, in one query. None for nothing, as for a revoked or unknown client."""
    if not askers:
        return []
    namings = [Naming.of(asker.named) for asker in askers]
    listed = [
        asker._asdict() | {"place": place, "naming": naming.name, "named": list(asker.named or ())}
        for place, (asker, naming) in enumerate(zip(askers, namings, strict=True))
    ]
    query = _sights_query(subject.object_type, frozenset(namings))
    facts = (subject.owner, subject.sandbox, subject.public, subject.targets, subject.mentioned)
    known = dict(sql.rows(query, *facts, json.dumps(listed)))
    return [Sight(known[place], asker.named) if place in known else None for place, asker in enumerate(askers)]

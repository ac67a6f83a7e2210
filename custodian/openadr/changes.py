"""What a write tells those who are to be notified, and the layer above."""

from typing import Any, NamedTuple

from django.dispatch import Signal

from custodian.openadr.kinds import ObjectType, Operation
from custodian.openadr.privacy import Subject

# Sent with each `change` and the time it was made `at`, in its transaction, for what rests on the object.
written = Signal()


class Change(NamedTuple):
    object_type: ObjectType
    operation: Operation
    # Whole, in 3.1.0's shape. After a deletion, as it last was.
    object: dict[str, Any]
    # Its owner, its targets and whether it is the sandbox's, for `privacy.sights`.
    subject: Subject
    # The same before an update: whoever saw it only then has lost sight of it.
    before: Subject | None
    # The program that it is, or belongs to.
    program_id: str | None

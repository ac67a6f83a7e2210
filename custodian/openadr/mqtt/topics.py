"""The names of topics, and who has asked for them.

Each client has a tree of its own, and a message is put there only if that client may see it then. So a broker needs
one rule for everyone, and a client that loses a right gets nothing more even while it stays connected.
"""

from typing import Any

from django.conf import settings
from django.db.models import Q, QuerySet

from custodian.delivery.models import Endpoint
from custodian.openadr import documents, queries
from custodian.openadr.changes import Change
from custodian.openadr.kinds import KINDS, ObjectType, Operation
from custodian.openadr.notification_models import Listener
from custodian.openadr.privacy import Viewer
from custodian.web.problems import Problem, out_of_scope
from espi import sql

KIND = "openadr-mqtt"
ROOT = "openadr3"
# For one delivery, so that it ends well within its lease.
LISTENERS_AT_ONCE = 2000
BYTES_AT_ONCE = 16 * 2**20


def tree(client_id: str) -> str:
    """The filter that covers all of a client's topics."""
    return f"{ROOT}/{client_id}/#"


def name(client_id: str, version: str, path: str, last: str) -> str:
    return f"{ROOT}/{client_id}/{version}/{path}/{last.lower()}"


def _path(object_type: str, program_id: str, ven_id: str) -> tuple[str, bool]:
    """And whether it speaks of just one object."""
    collection = KINDS[object_type].collection
    if not (program_id or ven_id):
        return collection, False
    parent = f"programs/{program_id}" if program_id else f"vens/{ven_id}"
    if object_type == (ObjectType.PROGRAM if program_id else ObjectType.VEN):
        return parent, True
    return f"{parent}/{collection}", False


def ask_for(
    object_type: str, *, viewer: Viewer, version: str, program_id: str = "", ven_id: str = ""
) -> dict[str, str]:
    """The topic for each operation on objects of one type: all of them, a program's, or a ven's. Or a Problem.

    From now on, messages are published there.
    """
    if not (viewer.is_bl or program_id or ven_id or object_type == ObjectType.PROGRAM):
        raise out_of_scope("these topics are for business logic; a VEN asks for those of its ven, or of a program")
    if not settings.MQTT:
        raise Problem(404, "this VTN has no MQTT broker; subscribe with a webhook")
    for parent, its_id in ((ObjectType.PROGRAM, program_id), (ObjectType.VEN, ven_id)):
        if its_id and not queries.find(parent, its_id, viewer=viewer):
            raise Problem(404, f"there is no {KINDS[parent].noun} with this id")
    path, is_single = _path(object_type, program_id, ven_id)
    about = {"object_type": object_type, "program_id": program_id, "ven_id": ven_id}
    listener = Listener(application_id=viewer.client_id, version=version, path=path, **about)
    Listener.objects.bulk_create([listener], ignore_conflicts=True)
    operations = [each for each in Operation if not (is_single and each == Operation.CREATE)]
    names = {each.value: name(viewer.client_id, version, path, each) for each in operations}
    return names | {"ALL": name(viewer.client_id, version, path, "+")}


def listeners(object_type: str, document: dict[str, Any], program_id: str | None) -> QuerySet[Listener]:
    """Those whose topics such an object belongs on, whether or not they may see it."""
    found = Listener.objects.filter(Q(program_id="") | Q(program_id=program_id), object_type=object_type)
    if object_type == ObjectType.VEN:
        return found.filter(ven_id__in=["", document["id"]])
    if object_type == ObjectType.RESOURCE:
        return found.filter(ven_id__in=["", document["venID"]])
    return found


def stretches(change: Change) -> list[dict[str, int]]:
    """The ids of the first and last listener of each delivery that the change needs."""
    ids = listeners(change.object_type, change.object, change.program_id).order_by("pk").values_list("pk", flat=True)
    fitting = max(BYTES_AT_ONCE // len(documents.dumps(change.object)), 1)
    return [{"first": some[0], "last": some[-1]} for some in sql.batched(ids, min(fitting, LISTENERS_AT_ONCE))]


def endpoint_id() -> int:
    """The broker is one ordered endpoint, made when something is first owed to it."""
    return Endpoint.objects.get_or_create(application=None, kind=KIND, name="", defaults={"ordered": True})[0].pk

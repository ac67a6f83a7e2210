"""From a stored notice to what each client is sent. Privacy is judged here, at the moment of sending."""

from collections.abc import Sequence
from typing import Any

from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.delivery.channels import NotOwed
from custodian.openadr import documents, privacy, validation
from custodian.openadr.kinds import KINDS, ObjectType, Operation
from custodian.openadr.notification_models import Notice
from custodian.openadr.privacy import Asker, Sight, Subject
from custodian.openadr.v301 import outward

# The outbox's topics, and its words for them.
TOPICS = {
    "program": _("Program"),
    "event": _("Event"),
    "report": _("Report"),
    "subscription": _("Subscription"),
    "ven": _("VEN"),
    "resource": _("Resource"),
}
VERBS = {Operation.CREATE: "POST", Operation.UPDATE: "PUT", Operation.DELETE: "DELETE"}


def topic_of(object_type: str) -> str:
    return KINDS[object_type].noun


def sights(subject: Subject, askers: Sequence[Asker]) -> list[Sight | None]:
    """A report has no targets, so those of a subscription do not filter it."""
    if subject.object_type == ObjectType.REPORT:
        askers = [asker.unfiltered for asker in askers]
    return privacy.sights(subject, askers)


def subject_now(object_type: str, object_id: str) -> Subject | None:
    row = KINDS[object_type].model._default_manager.filter(pk=object_id).defer("text").first()
    return Subject.of(object_type, row) if row else None


def lost(seen: list[Sight | None], askers: Sequence[Asker], subject: Subject | None) -> list[Sight | None]:
    """Of earlier sights, only those of the clients who can no longer see the object at all."""
    if subject is None:
        return seen
    now = sights(subject, [asker.unfiltered for asker in askers])
    return [None if still else sight for sight, still in zip(seen, now, strict=True)]


class Telling:
    """One notice, for many clients. Those who are shown the same share one body."""

    def __init__(self, notice_id: int) -> None:
        notice = Notice.objects.filter(pk=notice_id).first()
        if not notice:
            raise NotOwed("it is older than the retention period")
        self.notice = notice
        self.operation = Operation(notice.operation)
        self.subject = Subject(**notice.subject)
        self.kind = KINDS[self.subject.object_type]
        self.document = documents.loads(notice.text)
        self.bodies: dict[tuple[Any, ...], bytes] = {}

    def sights(self, askers: Sequence[Asker]) -> list[Sight | None]:
        """By today's grants, both of the object as it was and as it now is: an update may have hidden it since."""
        then = sights(self.subject, askers)
        subject = subject_now(self.subject.object_type, self.notice.object_id)
        if self.notice.is_withdrawal:
            return lost(then, askers, subject)
        if subject is None or subject == self.subject:
            return then
        now = sights(subject, [asker.unfiltered for asker in askers])
        return [sight if still else None for sight, still in zip(then, now, strict=True)]

    def body(self, sight: Sight, version: str, *, says_verbs: bool = False) -> bytes:
        known = None if sight.known is None else frozenset(sight.known)
        key = (known, frozenset(sight.named or ()), version, says_verbs)
        if key not in self.bodies:
            self.bodies[key] = documents.dumps(self.notification(sight, version, says_verbs)).encode()
        return self.bodies[key]

    def notification(self, sight: Sight, version: str, says_verbs: bool) -> dict[str, Any]:
        shown = sight.shown(self.document)
        told = {"objectType": self.subject.object_type, "operation": self.operation.value, "object": shown}
        if self.subject.targets and shown.get("targets"):
            told["targets"] = shown["targets"]
        validation.check_output("notification", told)
        if version == validation.EARLIER:
            return outward.notification(told, program_id=self.notice.program_id, at=timezone.now())
        return told | {"operation": VERBS[self.operation]} if says_verbs else told

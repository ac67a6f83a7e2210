"""Copies enrolments to their tenancies, from which ESPI serves them as ProgramDateIdMappings.

It is a write to the store, so that pollers and subscribers hear of it. It follows the enrolment's own transaction,
so that no customer waits for an import that holds their meter.
"""

from django.db import transaction

from custodian.demand_response.models import Enrolment
from espi import revisions
from espi.ingest.store import agreements
from espi.models import CustomerAgreement, UsagePoint
from espi.programs import Membership

_AT_ONCE = 500


def publish_after_commit() -> None:
    transaction.on_commit(publish, robust=True)


def publish() -> None:
    """What it passes over is left for the next sweep."""
    waiting = Enrolment.objects.filter(in_feeds=False)
    if not (point_ids := list(waiting.values_list("usage_point", flat=True)[:_AT_ONCE])):
        return
    with revisions.writing() as write:
        free = UsagePoint.objects.filter(pk__in=point_ids).select_for_update(no_key=True, skip_locked=True)
        theirs = CustomerAgreement.objects.filter(usage_point__in=list(free), pk__in=waiting.values("agreement"))
        for agreement in theirs.select_for_update(no_key=True, skip_locked=True):
            enrolments = agreement.enrolments.order_by("pk")
            locked = list(enrolments.select_for_update(no_key=True, skip_locked=True))
            if len(locked) == enrolments.count():
                agreements.amend(agreement, {"programs": [_membership(each)._asdict() for each in locked]}, write)
                enrolments.filter(pk__in=[each.pk for each in locked]).update(in_feeds=True)


def _membership(enrolment: Enrolment) -> Membership:
    return Membership(
        id=enrolment.public_id,
        code=enrolment.program_id,
        name=enrolment.program_name,
        start=int(enrolment.started_at.timestamp()),
        end=int(enrolment.ended_at.timestamp()) if enrolment.ended_at else None,
    )

"""Carries enrolments across when two usage points prove to be one. `espi.ingest.store.joins` moves the foreign keys."""

from datetime import datetime
from itertools import combinations
from typing import Any

from django.utils import timezone

from custodian.demand_response import enrolments, mappings, resources
from custodian.demand_response.models import Enrolment
from custodian.openadr import operations
from custodian.openadr.models import FOR_EVER
from espi.ingest.store.joins import joining
from espi.models import CustomerAgreement, UsagePoint


def connect() -> None:
    joining.connect(_merge_tenancies, sender=CustomerAgreement)
    joining.connect(_rename_resources, sender=UsagePoint)


def _end_of(enrolment: Enrolment) -> datetime:
    return enrolment.ended_at or FOR_EVER


def _merge_tenancies(old: CustomerAgreement, new: CustomerAgreement, **signal: Any) -> None:
    """Where both were in a program at once, the enrolment that lasts longer holds; or else the customer's latest."""
    if not old.enrolments.exists():
        return
    with operations.writing(alone=True):
        both = Enrolment.objects.filter(agreement__in=[old, new])
        weakest_first = sorted(both, key=lambda each: (_end_of(each), each.started_at, each.pk))
        for weaker, stronger in combinations(weakest_first, 2):
            if weaker.program_id == stronger.program_id and _end_of(weaker) > stronger.started_at:
                weaker.ended_at = max(weaker.started_at, stronger.started_at)
                row = both.filter(pk=weaker.pk)
                enrolments.end(row, Enrolment.Ending.MERGED, at=timezone.now(), since=weaker.ended_at)
                row.update(ended_at=weaker.ended_at)
        both.update(in_feeds=False)
    mappings.publish_after_commit()


def _rename_resources(old: UsagePoint, new: UsagePoint, **signal: Any) -> None:
    """A resource is named for its usage point, and the old one leaves the feeds."""
    if not old.enrolments.exists():
        return
    now = timezone.now()
    with operations.writing(alone=True):
        theirs = Enrolment.objects.filter(usage_point=old)
        theirs.exclude(resource_name="").update(resource_name=new.public_id)
        for enrolment in theirs.current().exclude(resource=None):
            earlier_id = enrolment.resource_id
            enrolment.usage_point = new
            if enrolment.ven:
                resources.attach(enrolment, enrolment.ven, at=now)
            resources.settle(earlier_id, withdrawn=(), at=now)

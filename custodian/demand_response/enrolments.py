"""Joining and leaving: each changes the enrolment, its resource and its receipt in one transaction.

They take turns by OpenADR's lock. Take it after any lock on a consent or a tenancy, and before the store's clock.
"""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

from django.db import transaction
from django.db.models import Q, QuerySet

from custodian.demand_response import mappings, programs, receipts, resources
from custodian.demand_response.measurement import schedule
from custodian.demand_response.models import Device, Enrolment, EnrolmentQuerySet
from custodian.openadr import operations
from custodian.openadr.models import Client, Program
from espi import codes, localtime
from espi.models import CustomerAgreement, RetailCustomer
from oauth import consent
from oauth.models import Application, Authorization

Ending = Enrolment.Ending


class CannotJoin(consent.Outdated):
    """A page offers only what can be joined, so there this means that something changed meanwhile."""


def meters_of(customer: RetailCustomer, *, at: datetime) -> QuerySet[CustomerAgreement]:
    """The electricity meters that the customer has at that time."""
    now = int(at.timestamp())
    electric = customer.agreements.filter(usage_point__service=codes.Service.ELECTRICITY, usage_point__sandbox=False)
    held = electric.filter(Q(start=None) | Q(start__lte=now), Q(end=None) | Q(end__gt=now))
    return held.select_related("usage_point").order_by("usage_point", "pk")


def _has_moved(at: datetime) -> Q:
    """The customer has moved out, or their move-in has been put off."""
    now = int(at.timestamp())
    return Q(agreement__end__lte=now) | Q(agreement__start__gt=now)


def moved(*, at: datetime) -> EnrolmentQuerySet:
    return Enrolment.objects.current().filter(_has_moved(at))


def end_moved(agreement_id: int, *, at: datetime) -> None:
    """A move-out may be recorded long before it comes, or long after. The enrolment ends at the move."""
    theirs = moved(at=at).filter(agreement=agreement_id)
    with operations.writing(alone=True):
        if enrolment := theirs.select_related("agreement").first():
            moved_out = enrolment.agreement.end
            end(theirs, Ending.MOVED, at=at, since=at if moved_out is None else min(localtime.moment(moved_out), at))


def lasting(*, at: datetime) -> EnrolmentQuerySet:
    """Those that have not ended, less any whose consent or tenancy has run out before a worker got to it."""
    found = Enrolment.objects.current().exclude(authorization__ends_at__lte=at)
    found = found.exclude(_has_moved(at))
    return found.select_related("agreement__usage_point", "authorization__application").order_by("pk")


def device_of(customer: RetailCustomer) -> Client | None:
    working = Device.objects.filter(customer=customer).exclude(client__application__status=Application.Status.REVOKED)
    device = working.select_related("client__application").first()
    return device.client if device else None


def join_directly(
    customer: RetailCustomer,
    program: Program,
    meters: Iterable[CustomerAgreement],
    *,
    at: datetime,
    first_day: date | None = None,
    actor: str = "",
) -> list[Enrolment]:
    """With no aggregator. Gives the new enrolments: a meter that is in the program already stays as it is."""
    with transaction.atomic():
        still_theirs = meters_of(customer, at=at).filter(pk__in=[each.pk for each in meters])
        locked = list(still_theirs.select_for_update(of=["self"], no_key=True))
        with operations.writing(alone=True):
            return start(program, locked, client=device_of(customer), at=at, first_day=first_day, actor=actor)


def start(
    program: Program,
    meters: Sequence[CustomerAgreement],
    *,
    client: Client | None,
    at: datetime,
    authorization: Authorization | None = None,
    first_day: date | None = None,
    actor: str = "",
) -> list[Enrolment]:
    """Enrols those of one customer's meters that are not in the program. Call it with the lock held."""
    as_it_stands = Program.objects.filter(pk=program.pk).first()
    if not as_it_stands or not programs.is_open(as_it_stands):
        raise CannotJoin(f"the program {program.name!r} is not open for enrolment")
    # If the worker is late, the last tenant's resource is still there, and would be taken over.
    left_behind = moved(at=at).filter(usage_point__in=[meter.usage_point_id for meter in meters])
    for agreement_id in set(left_behind.values_list("agreement", flat=True)):
        end_moved(agreement_id, at=at)
    current = Enrolment.objects.current().filter(program=program, agreement__in=meters)
    for lapsed in current.filter(authorization__ends_at__lte=at).values_list("authorization__ends_at", flat=True):
        end(current.filter(authorization__ends_at=lapsed), Ending.EXPIRED, at=at, since=lapsed)
    taken = set(current.values_list("agreement", flat=True))
    made = [
        Enrolment(
            program=program,
            program_name=as_it_stands.name,
            targets=as_it_stands.targets,
            customer_id=meter.customer_id,
            agreement=meter,
            usage_point=meter.usage_point,
            authorization=authorization,
            started_at=_start(program, meter, first_day, at),
            actor=actor,
        )
        for meter in meters
        if meter.pk not in taken
    ]
    for enrolment in made:
        if client:
            resources.attach(enrolment, resources.ven_of(client, at=at), at=at)
        else:
            enrolment.save()
    _tell(made, at)
    if first_day and made:
        transaction.on_commit(lambda: schedule.enrolled_earlier(made[0].customer_id))
    return made


def _start(program: Program, meter: CustomerAgreement, first_day: date | None, at: datetime) -> datetime:
    """Not before the move-in, nor within the meter's last time in the program."""
    wished = localtime.moment(localtime.midnight(meter.usage_point.zone, first_day)) if first_day else at
    earlier = Enrolment.objects.filter(program=program, agreement=meter)
    bounds = [each.ended_at for each in earlier if each.ended_at and each.ended_at > each.started_at]
    if meter.start is not None:
        bounds.append(localtime.moment(meter.start))
    return max([wished, *bounds])


def end(enrolments: EnrolmentQuerySet, ending: Ending, *, at: datetime, since: datetime | None = None) -> int:
    """Ends those that last, and says how many. `since` is when their cause came, if that was earlier."""
    with operations.writing(alone=True):
        ended = record_end(enrolments, ending, at=at, since=since)
        for each in ended:
            resources.settle(each.resource_id, withdrawn=each.targets, at=at)
    return len(ended)


def record_end(
    enrolments: EnrolmentQuerySet, ending: Ending, *, at: datetime, since: datetime | None = None
) -> list[Enrolment]:
    """As `end`, where the resource is going anyway."""
    ended = list(enrolments.current().select_related("agreement__usage_point", "authorization__application"))
    for each in ended:
        each.ended_at = max(since or at, each.started_at)
        each.ending = ending
        each.in_feeds = False
        each.save(update_fields=["ended_at", "ending", "in_feeds"])
    _tell(ended, at)
    return ended


def follow(program: Program, *, at: datetime) -> None:
    """Brings its enrolments, and their resources, up to its name and its targets."""
    current = Enrolment.objects.current().filter(program=program)
    if current.exclude(program_name=program.name).update(program_name=program.name, in_feeds=False):
        mappings.publish_after_commit()
    for each in current.exclude(targets=program.targets):
        withdrawn = each.targets
        each.targets = program.targets
        each.save(update_fields=["targets"])
        resources.settle(each.resource_id, withdrawn=withdrawn, at=at)


def _tell(changed: Sequence[Enrolment], at: datetime) -> None:
    if changed:
        receipts.send(changed, at=at)
        mappings.publish_after_commit()

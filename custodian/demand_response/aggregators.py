"""Joining through an aggregator, whose ESPI scope names a program."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from custodian.demand_response import enrolments, programs
from custodian.demand_response.enrolments import CannotJoin
from custodian.demand_response.models import Enrolment, EnrolmentQuerySet
from custodian.openadr import operations
from custodian.openadr.models import Client, Program, Role
from espi.models import CustomerAgreement
from oauth import doors, scope
from oauth.models import Application, Authorization


@dataclass(frozen=True)
class Invitation:
    application: Application
    program: Program

    def holding(self, meters: Iterable[CustomerAgreement], *, at: datetime) -> EnrolmentQuerySet:
        return enrolments.lasting(at=at).filter(program=self.program, agreement__in=meters)

    def rivals(self, meters: Iterable[CustomerAgreement], *, at: datetime) -> EnrolmentQuerySet:
        """The enrolments by which these meters are in the program without this aggregator."""
        return self.holding(meters, at=at).exclude(authorization__application=self.application)

    def accept(self, authorization: Authorization, *, switches: bool | None = None) -> None:
        """Enrols a new consent's meters. `switches` is the customer's answer about rivals, if they were asked."""
        at = authorization.granted_at
        with operations.writing(alone=True):
            if not (client := _ven_of(self.application)):
                raise CannotJoin("the application's VEN has been revoked")
            meters = list(enrolments.meters_of(authorization.customer, at=at).filter(authorizations=authorization))
            if not meters:
                raise CannotJoin("the consent covers no electricity meter that the customer has now")
            rivals = self.rivals(meters, at=at)
            if switches:
                enrolments.end(rivals, Enrolment.Ending.REPLACED, at=at)
            elif switches is None and rivals.exists():
                raise CannotJoin(f"the customer is in {self.program.name!r} in another way, and must leave it first")
            # What the same aggregator holds under an earlier consent goes on under this one, with no break.
            held = self.holding(meters, at=at).filter(authorization__application=self.application)
            held.update(authorization=authorization)
            enrolments.start(self.program, meters, client=client, authorization=authorization, at=at)


def _ven_of(application: Application) -> Client | None:
    """Of several, the oldest."""
    working = application.vens.filter(application__role=Role.VEN)
    return working.exclude(application__status=Application.Status.REVOKED).order_by("application__id").first()


def invitation_in(requested: doors.Scope, application: Application) -> Invitation | None:
    """Raises BadScope if the scope names a program that cannot be joined through this application."""
    if not isinstance(requested, scope.Scope) or not (program_id := requested.term(scope.PROGRAM)):
        return None
    program = Program.objects.filter(pk=program_id).first()
    if not program and not application.vens.exists():
        # It knows nothing of OpenADR, so the term is some vendor's own.
        return None
    if application.in_sandbox:
        raise scope.BadScope("an application that is in review cannot enrol customers; leave out Program")
    if not _ven_of(application):
        raise scope.BadScope("Program needs a VEN that is tied to this application; the utility makes one")
    if not program or not programs.is_open(program):
        raise scope.BadScope("Program must be the id of one program that is open for enrolment")
    return Invitation(application, program)

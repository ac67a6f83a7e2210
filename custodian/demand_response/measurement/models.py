"""The holidays, the events that ask for something, and what each did at each meter."""

from django.contrib.postgres.fields import ArrayField
from django.db import models

from custodian.demand_response.measurement.method import Effect, Reason
from custodian.openadr.models import Event, Program
from espi.models.base import UNCHECKED
from espi.series import Span


class Holiday(models.Model):
    date = models.DateField(unique=True)
    name = models.CharField(max_length=128, blank=True)

    def __str__(self) -> str:
        return f"{self.date} {self.name}".strip()


class CallQuerySet(models.QuerySet["Call"]):
    def standing(self) -> "CallQuerySet":
        """Those whose results may be shown: the event is over, and is still as it was read."""
        return self.filter(is_over=True, event__modified_at=models.F("modified_at"))


class Call(models.Model):
    """What an event that has begun asks for, as `schedule` last read it. Only programs with enrolments have these."""

    event = models.OneToOneField(Event, primary_key=True, related_name="+", **UNCHECKED)
    program = models.ForeignKey(Program, related_name="+", **UNCHECKED)
    modified_at = models.DateTimeField(help_text="The event's.")
    targets = ArrayField(models.TextField(), default=list)
    times = models.JSONField(default=list, help_text="Pairs of epoch seconds. None for prices, or a cancelled event.")
    starts_at = models.DateTimeField(null=True, help_text="Of the first of those times.")
    ends_at = models.DateTimeField(null=True, db_index=True)
    is_over = models.BooleanField(default=False, help_text="It has ended, and its meters have been given results.")

    objects = CallQuerySet.as_manager()

    def __str__(self) -> str:
        return self.pk

    @property
    def spans(self) -> list[Span]:
        return [(start, end) for start, end in self.times]


class Result(models.Model):
    """One meter's effect in one event, or the reason that it has none."""

    call = models.ForeignKey(Call, models.CASCADE, related_name="results", db_index=False)
    # The migration gives it ON DELETE CASCADE, so that a result that is added during an erasure goes too.
    enrolment = models.ForeignKey(
        "demand_response.Enrolment", models.DO_NOTHING, db_constraint=False, related_name="results"
    )
    is_due = models.BooleanField(db_default=True, help_text="Something that it rests on has changed since.")
    reason = models.CharField(max_length=16, choices=Reason, blank=True, db_default=Reason.WAITING.value)
    figures = models.JSONField(null=True, help_text="An Effect, unless there is a reason.")
    start = models.BigIntegerField(null=True, help_text="With `end`, the bounds of all that the figures are from.")
    end = models.BigIntegerField(null=True)
    measured_at = models.DateTimeField(null=True, help_text="When the figures or the reason last changed.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["call", "enrolment"], name="one_result_per_enrolment")]
        indexes = [models.Index(fields=["call", "enrolment"], name="result_due", condition=models.Q(is_due=True))]

    def __str__(self) -> str:
        return f"{self.call_id} {self.enrolment_id}"

    @property
    def bounds(self) -> Span:
        """Of the time that it tells of."""
        return self.start or self.call.spans[0][0], self.end or self.call.spans[-1][1]

    @property
    def effect(self) -> Effect | None:
        return Effect.from_json(self.figures) if self.figures else None

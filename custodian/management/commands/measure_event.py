from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.demand_response.measurement import measuring
from custodian.demand_response.measurement.method import Effect, Reason
from custodian.demand_response.measurement.models import Result
from custodian.management import base
from custodian.openadr.models import Event


def _facts(reference: str, reason: str, figures: dict[str, Any] | None) -> dict[str, Any]:
    if not figures:
        return {"meter": reference, "reason": str(Reason(reason).label)}
    effect = Effect.from_json(figures)
    return {
        "meter": reference,
        "baseline_wh": effect.baseline_wh,
        "usage_wh": effect.usage_wh,
        "reduction_wh": effect.reduction_wh,
        "factor": str(effect.factor),
        "days": effect.days,
    }


def _line(facts: dict[str, Any]) -> str:
    if "reason" in facts:
        return "{meter}: {reason}".format(**facts)
    amounts = "baseline {baseline_wh} Wh, used {usage_wh} Wh, reduction {reduction_wh} Wh".format(**facts)
    return f"{facts['meter']}: {amounts} ({len(facts['days'])} days, factor {facts['factor']})"


class Command(base.Command):
    help = "Works out what a past event saved at each enrolled meter. A running server does this by itself."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("event_id", help="As the OpenADR API and the event's page on the staff site give it.")

    def handle(self, *args: Any, **options: Any) -> None:
        event = Event.objects.filter(pk=options["event_id"], sandbox=False).first()
        if not event:
            raise CommandError(f"no event has the id {options['event_id']!r}")
        try:
            measuring.measure(event, at=timezone.now())
        except measuring.NotMeasured as refusal:
            raise CommandError(str(refusal)) from refusal
        reference = "enrolment__agreement__usage_point__reference"
        results = Result.objects.filter(call=event.pk).order_by(reference)
        meters = [_facts(*row) for row in results.values_list(reference, "reason", "figures")]
        if self.as_json:
            self.say({"event": event.pk, "meters": meters})
        else:
            nobody = "No meter that the event was for was enrolled in its program from its start to its end."
            self.stdout.write("\n".join(map(_line, meters)) or nobody)

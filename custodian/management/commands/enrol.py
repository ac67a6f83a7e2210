from datetime import date
from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.demand_response import enrolments, programs
from custodian.management import base
from custodian.openadr.models import Program
from espi import localtime
from espi.ingest.store import points


def _program_named(name: str) -> Program:
    real = Program.objects.filter(sandbox=False)
    if found := real.filter(name=name).first() or real.filter(pk=name).first():
        return found
    names = ", ".join(repr(each.name) for each in programs.open_ones()) or "none"
    raise CommandError(f"no program has the name {name!r}; open for enrolment: {names}")


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise CommandError(f"--from: {text!r} is not a date such as 2030-01-31") from None
    if not 1970 < day.year < 2100:
        raise CommandError("--from: give a day between 1971 and 2099")
    return day


class Command(base.Command):
    help = "Records an enrolment given on paper, for the customer's electricity meters."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--customer", required=True, metavar="NAME", help="The username or the account number.")
        parser.add_argument("--program", required=True, metavar="NAME", help="Or its id.")
        parser.add_argument("--from", metavar="DATE", help="Its first day, in each meter's zone. Default: now.")

    def handle(self, *args: Any, **options: Any) -> None:
        now = timezone.now()
        customer = points.customer_named(options["customer"])
        program = _program_named(options["program"])
        first_day = _day(options["from"]) if options["from"] is not None else None
        if not (meters := list(enrolments.meters_of(customer, at=now))):
            raise CommandError(f"{options['customer']} has no electricity meter now")
        made = enrolments.join_directly(customer, program, meters, at=now, first_day=first_day, actor=self.actor)
        held = list(enrolments.lasting(at=now).filter(program=program, customer=customer))
        if held and all(each.authorization for each in held):
            companies = ", ".join({each.authorization.application.name for each in held if each.authorization})
            raise CommandError(f"the customer is in {program.name!r} through {companies}, and must leave it first")
        said = []
        for each in held:
            meter = each.usage_point.reference
            since = localtime.rfc3339(int(each.started_at.timestamp()))
            if each not in made:
                self.stderr.write(f"warning: the meter {meter} has been in the program since {since}, and stays so")
            said.append({"meter": meter, "from": since, "new": each in made})
        if self.as_json:
            self.say({"program": program.name, "program_id": program.pk, "meters": said})
        else:
            self.say({"program": program.name} | {f"meter {each['meter']}": f"from {each['from']}" for each in said})

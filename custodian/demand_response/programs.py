"""The programs that can be joined."""

from custodian.demand_response.models import Enrolment
from custodian.openadr import documents, drafts, timeline
from custodian.openadr.models import Program

# They come with a tariff, and only inform.
_INFORMATION = {*drafts.PRICES, "PRICE_ALTERNATE", "GHG"}


def is_open(program: Program) -> bool:
    """Never the sandbox's: all developers share its customers, and would take them from one another."""
    return not program.sandbox and documents.is_switched_on(program.document, drafts.OPEN_FOR_ENROLMENT)


def open_ones() -> list[Program]:
    likely = Program.objects.filter(text__contains=drafts.OPEN_FOR_ENROLMENT).order_by("name")
    return [each for each in likely if is_open(each)]


def are_offered() -> bool:
    """Until a program is open, no page mentions enrolment."""
    return bool(open_ones()) or Enrolment.objects.exists()


def about(program: Program) -> str:
    long_name = drafts.attribute(program.document, "PROGRAM_LONG_NAME")
    return long_name if isinstance(long_name, str) else ""


def asks_something(interval: timeline.Interval) -> bool:
    return bool(interval.type) and interval.type not in _INFORMATION

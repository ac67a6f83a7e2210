"""How a scope meets a customer's meters: which meters and choices apply, and why it may yield nothing."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto

from django.db.models import Exists, OuterRef, Q
from django.utils.translation import gettext as _

from espi import codes
from espi.kinds import Kind
from espi.localtime import DAY
from espi.models import CustomerAgreement, IntervalBlock, MeterReading
from espi.selection import ALWAYS, intersect, kind_of_service, kinds_of_series, period
from espi.series import Span
from oauth import doors
from oauth.doors import Choice, Scope
from oauth.models import Authorization

# Any electricity meter may come to have these. Another meter is taken to have them only once it does.
_ELECTRIC = frozenset({Kind.EXPORT, Kind.NET, Kind.DEMAND, Kind.REGISTERS, Kind.POWER_QUALITY, Kind.TEMPERATURE})


class Mismatch(Enum):
    """Why a valid scope yields no readings."""

    NO_METER = auto()
    NO_READINGS = auto()
    ONLY_NET = auto()
    OTHER_SERIES = auto()


def covers(scope: Scope, agreement: CustomerAgreement) -> bool:
    """A meter of a service not yet known counts. It is served only if the scope covers what it proves to be."""
    service = agreement.usage_point.service
    return service is None or kind_of_service(service) in scope.kinds


def concerned(scope: Scope, agreements: Iterable[CustomerAgreement]) -> list[CustomerAgreement]:
    """The meters of which the scope opens something: their data, or details such as their address."""
    if scope.kinds & doors.METER_DETAILS:
        return list(agreements)
    return [each for each in agreements if covers(scope, each)]


def asks_for_usage(scope: Scope) -> bool:
    return any(not choice.is_personal for choice in doors.named(scope.door).choices(scope))


def _series(agreements: Iterable[CustomerAgreement], within: Span = ALWAYS) -> list[set[Kind]]:
    """For each series with readings in these tenancies, the kinds that open it. Other tenancies' do not show."""
    has_readings = Q(pk__in=[])
    for agreement in agreements:
        if window := intersect(period(agreement.start, agreement.end), within):
            start, end = window
            blocks = IntervalBlock.objects.filter(meter_reading=OuterRef("pk"), end__gt=start, start__lt=end)
            # Bounds on the day let the index do the work. A reading that began days earlier is not shared anyway.
            blocks = blocks.filter(day__range=(start // DAY - 2, end // DAY + 1))
            has_readings |= Q(Exists(blocks), usage_point=agreement.usage_point_id)
    found = MeterReading.objects.filter(has_readings).values_list("reading_type__content", "usage_point__service")
    return [kinds_of_series(reading_type, service) for reading_type, service in found]


def _possible(meters: Sequence[CustomerAgreement]) -> set[Kind]:
    """Those of the electric kinds that these meters have, or may come to have."""
    services = {each.usage_point.service for each in meters}
    if services & {None, codes.Service.ELECTRICITY}:
        return set(_ELECTRIC)
    possible = {kind for kinds in _series(meters) for kind in kinds}
    if Kind.OTHER_SERVICES in map(kind_of_service, services):
        possible.add(Kind.TEMPERATURE)
    return possible


def fitted(scope: Scope, agreements: Sequence[CustomerAgreement]) -> Scope:
    """Less the choices that cannot apply to these meters. What the customer is not shown is not granted."""
    door = doors.named(scope.door)
    meters = [each for each in agreements if covers(scope, each)]
    possible = _possible(meters)

    def applies(choice: Choice) -> bool:
        if choice.is_personal:
            return bool(agreements) or not choice.kinds & doors.METER_DETAILS
        electric = choice.kinds & _ELECTRIC
        return bool(meters) and (not electric or bool(electric & possible))

    withheld = {choice.name for choice in door.choices(scope) if not applies(choice)}
    return door.without(scope, withheld) if withheld else scope


def mismatch(scope: Scope, agreements: Iterable[CustomerAgreement], within: Span = ALWAYS) -> Mismatch | None:
    """Why a scope that asks for usage gets no readings of these meters in that time; None if it may get some."""
    meters = [each for each in agreements if covers(scope, each)]
    if not meters:
        return Mismatch.NO_METER
    if Kind.INTERVALS not in scope.kinds:
        return None
    series = _series(meters, within)
    if not series:
        return Mismatch.NO_READINGS
    if any(needed <= scope.kinds for needed in series):
        return None
    return Mismatch.ONLY_NET if all(Kind.NET in needed for needed in series) else Mismatch.OTHER_SERIES


def warning(scope: Scope, agreements: Sequence[CustomerAgreement]) -> str:
    """For a customer who is about to decide. That a meter has no readings yet is no reason to warn."""
    if not asks_for_usage(scope):
        return ""
    found = mismatch(scope, agreements)
    if found is Mismatch.NO_METER or not asks_for_usage(fitted(scope, agreements)):
        return _("You have no meter of the kind that it asks about, so it would get no readings.")
    if found is Mismatch.ONLY_NET:
        return _("Your meter records only net use. The company has not asked for that, so it would get no readings.")
    if found is Mismatch.OTHER_SERIES:
        return _("Your meters do not record what the company asks for, so it would get no readings.")
    return ""


def _first_asked_for_usage(authorization: Authorization) -> bool:
    door = doors.named(authorization.door)
    try:
        return asks_for_usage(door.offer(authorization.application, door.parse(authorization.requested_scope)))
    except doors.BadScope:
        # Its ceiling has been lowered since.
        return False


def why_empty(authorization: Authorization) -> str:
    """For the third party: why its authorization yields no readings, or nothing if it may yield some.

    It does not say what else the meters record, since the customer has not shared that.
    """
    door = doors.named(authorization.door)
    scope = authorization.granted
    if not asks_for_usage(scope):
        if not _first_asked_for_usage(authorization):
            return ""
        return "It covers no meter's data: the customer has no meter of the kind asked for, or withheld it."
    agreements = authorization.agreements.select_related("usage_point")
    found = mismatch(scope, agreements, period(authorization.data_start, authorization.data_end))
    if found is Mismatch.NO_METER:
        return "It covers no meter of the kind that its scope names."
    if found is Mismatch.NO_READINGS:
        return "Its meters have no readings in the granted period so far."
    if found:
        cause = "Its meters record no readings of the kinds that its scope opens."
        return f"{cause} {door.advice_on_series(scope)}".strip()
    return ""

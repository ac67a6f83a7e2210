"""What a meter measures where its file does not say, and what follows if nobody does."""

from espi import codes
from espi.codes import Service, Uom
from espi.ingest.report import Refused, Report
from espi.ingest.values import Point, Series
from espi.kinds import Kind
from espi.selection import kinds_of_series

_VOLUMES = frozenset({Uom.M3, Uom.FT3, Uom.GALLON, Uom.LITRE})
_HEAT = frozenset({Uom.WH, Uom.JOULE, Uom.BTU, Uom.THERM})
# Gas may be billed in kWh, and electricity in MJ.
_UNITS_OF = {
    Service.ELECTRICITY: frozenset(codes.MEASURES) - _VOLUMES - {Uom.THERM},
    Service.GAS: _VOLUMES | _HEAT,
    Service.WATER: _VOLUMES,
}


def _service_of(point: Point) -> int | None:
    services = [point.service, *(codes.service_of(each.reading_type) for each in point.series)]
    return next((each for each in services if each is not None), None)


def _unfit_unit(point: Point, service: Service) -> str:
    units = (each.reading_type.get("uom") for each in point.series)
    return next((codes.symbol(uom) for uom in units if uom in codes.MEASURES and uom not in _UNITS_OF[service]), "")


def name(points: list[Point], option: str, report: Report) -> None:
    """Gives --commodity to the usage points that have none. If all have one, it overrules what a unit implies."""
    service = codes.service_named(option)
    if service is None:
        return
    unnamed = [point for point in points if _service_of(point) is None]
    for point in unnamed:
        if unit := _unfit_unit(point, service):
            raise Refused(f"--commodity is {option}, which is not measured in {unit}", line=point.line)
        point.service = service
    for point in () if unnamed else points:
        if _service_of(point) == service:
            continue
        is_implied = all(each.from_table and "commodity" not in each.reading_type for each in point.series)
        if point.series and is_implied and not _unfit_unit(point, service):
            point.service = service
        else:
            report.warn("the file shows another commodity, so --commodity was not used", point.line)


def check(series: Series, reading_type: dict[str, int], service: int | None, report: Report) -> None:
    """Says so if no consent could get a series under a usage point of that service, or only the wrong one."""
    uom = reading_type["uom"]
    if service == Service.ELECTRICITY:
        if uom in _VOLUMES and series.from_table:
            cause = f"readings in {codes.symbol(uom)} would go to a meter of electricity"
            raise Refused(cause, line=series.line, option="--commodity gas or water, and --meter if it is another one")
    elif service not in codes.COMMODITIES and Kind.OTHER_SERIES in kinds_of_series(reading_type, service):
        warn_of_none(f"readings in {codes.symbol(uom)}", service, series.line, report)


def warn_of_none(what: str, service: int | None, line: int | None, report: Report) -> None:
    if service is None:
        remedy = "import the file again with --commodity electricity, gas or water"
        report.warn(f"no consent can get the {what}, since nothing says what the meter measures; {remedy}", line)
    else:
        remedy = "--commodity serves only for usage points that name no service"
        report.warn(f"no consent can get the {what}, since they are not of electricity, gas or water; {remedy}", line)

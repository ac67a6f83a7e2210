"""The currency of amounts: the file's, or else the option's, or else the stored one. The utility's is added later."""

from espi import codes, currency
from espi.ingest.options import Options
from espi.ingest.report import Report


def of_option(options: Options) -> int | None:
    return codes.CURRENCIES.get(options.currency.upper())


def is_served_already(sent: int) -> bool:
    """Whether amounts that are stored with no currency are served in this one, so that naming it is no news."""
    return sent == currency.default()


def warn_of_none(report: Report, line: int | None) -> None:
    if not currency.default():
        advice = "set CUSTODIAN_CURRENCY, or use --currency"
        report.warn(f"amounts name no currency, and some third parties cannot read them so; {advice}", line)

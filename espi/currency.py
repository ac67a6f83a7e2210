"""The currency of amounts that name none."""

from django.conf import settings

from espi import codes


def default() -> int | None:
    """The utility's own, as the standard's number. It is added as data is served, so it may be set late."""
    return codes.CURRENCIES.get(settings.CUSTODIAN_CURRENCY)

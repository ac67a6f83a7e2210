"""The terms of very many consents in plain words. Wording each from nothing would take a third of an import."""

from collections.abc import Callable, Hashable
from typing import Any

from django.conf import settings
from django.utils import translation

from espi import localtime
from espi.models import CustomerAgreement
from oauth import wording
from oauth.models import Authorization


def _day(seconds: int) -> Hashable:
    return localtime.moment(seconds, settings.CUSTODIAN_TIME_ZONE).date()


class Wordings:
    """Gives what `wording.terms` does, and keeps the parts that recur."""

    def __init__(self) -> None:
        self.kept: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, word: Callable[[], Any]) -> Any:
        if key not in self.kept:
            self.kept[key] = word()
        return self.kept[key]

    def terms(self, authorization: Authorization, agreements: list[CustomerAgreement]) -> dict[str, Any]:
        if authorization.data_end is not None:
            return wording.terms(authorization, agreements)
        language = translation.get_language()
        start = authorization.data_start
        first_day = start and _day(start)
        last_day = authorization.ends_at and _day(int(authorization.ends_at.timestamp()) - 1)
        alike = (language, authorization.application_id, authorization.scope)
        return self._once(alike, lambda: wording.terms(authorization, [])) | {
            "meters": [wording.meter(each) for each in agreements],
            "history": self._once((language, "history", first_day), lambda: wording.history(start)),
            "end": self._once((language, "end", last_day), lambda: wording.end(authorization)),
        }

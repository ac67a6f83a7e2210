"""Other zone rules than the pinned ones: Vancouver as it was before it stopped putting its clocks back in 2026."""

import contextlib
import shutil
import zoneinfo
from datetime import datetime, timedelta
from unittest import mock

from custodian.demand_response.measurement import days
from espi import arrivals, localtime
from espi.ingest import wallclock
from espi.ingest.store import appending
from oauth.switching import table
from tests.support.documents import HOUR, at, nightly

VANCOUVER = "America/Vancouver"
# The first midnight of December 2026, by the pinned rules and by the earlier ones.
MIDNIGHT = at("2026-12-01T00:00-07:00")
EARLIER_MIDNIGHT = MIDNIGHT + HOUR
_WITH_CACHES_BY_ZONE = (localtime, wallclock, appending, arrivals, days, table)


def earlier_rules(folder):
    if not folder.exists():
        shutil.copytree(localtime._RULES, folder)
        (folder / VANCOUVER).write_bytes(localtime.rules_of("America/Los_Angeles"))
    return folder


def _forget():
    zoneinfo.ZoneInfo.clear_cache()
    for module in _WITH_CACHES_BY_ZONE:
        for each in vars(module).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()


@contextlib.contextmanager
def under_earlier_rules(world):
    """As if this process had an earlier tzdata."""
    folder = earlier_rules(world.folder / "zoneinfo")
    try:
        with mock.patch.object(localtime, "_RULES", folder):
            zoneinfo.reset_tzpath([folder])
            _forget()
            yield
    finally:
        zoneinfo.reset_tzpath([])
        _forget()


def in_utc(meter, values, start=EARLIER_MIDNIGHT):
    return nightly(*((meter, start + hour * HOUR, HOUR, value, "Wh") for hour, value in enumerate(values)))


def in_local_time(meter, values, start="2026-12-01"):
    first = datetime.fromisoformat(start)
    return nightly(*((meter, first + timedelta(hours=hour), HOUR, value, "Wh") for hour, value in enumerate(values)))


def hourly(values, start):
    return [(start + hour * HOUR, value) for hour, value in enumerate(values)]


def timed(feed):
    return [(reading.start, reading.value) for reading in feed.readings]

"""What a store needs when it is opened under another `tzdata`."""

import logging

from espi import localtime, revisions, sql
from espi.ingest.store import points
from espi.models import UsagePoint, ZoneRules

POINTS_AT_ONCE = 200

logger = logging.getLogger(__name__)


def catch_up() -> None:
    """Brings every usage point under today's rules. It is one small query if they are, and resumes if interrupted."""
    for pk, zone, digest in ZoneRules.objects.values_list("pk", "zone", "digest"):
        today = localtime.rules_digest(zone)
        if digest == today:
            continue
        logger.info("checking stored days and dates against the rules of %s", zone)
        behind = UsagePoint.objects.filter(zone=zone, zone_rules=digest).order_by("pk")
        for point_ids in sql.batched(behind.values_list("pk", flat=True), POINTS_AT_ONCE):
            with revisions.writing() as write:
                points.follow_rules(points.lock(point_ids).values(), write)
        ZoneRules.objects.filter(pk=pk).delete()

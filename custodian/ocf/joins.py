"""When two usage points prove to be one, the device that goes leaves its time period to the other."""

from typing import Any

from custodian.ocf.models import Period, Tally
from espi.models import UsagePoint


def follow(*, old: UsagePoint, new: UsagePoint, **signal: Any) -> None:
    Tally.objects.filter(usage_point_id=old.pk).delete()
    written = Period.objects.filter(usage_point_id=new.pk).values("authorization")
    Period.objects.filter(usage_point_id=old.pk, authorization__in=written).delete()
    Period.objects.filter(usage_point_id=old.pk).update(usage_point_id=new.pk)

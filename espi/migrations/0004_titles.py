"""Clears the titles that cannot be street addresses. The first release served any title as one."""

from datetime import timedelta
from typing import Any

from django.db import migrations
from django.utils import timezone

from espi.ingest.greenbutton.titles import can_be_address
from espi.selection import ALWAYS

TICK = timedelta(milliseconds=1)


def new_revision(apps: Any) -> Any:
    now = timezone.now()
    now = now.replace(microsecond=now.microsecond // 1000 * 1000)
    clock, _ = apps.get_model("espi", "Clock").objects.select_for_update().get_or_create(pk=1, defaults={"at": now})
    clock.at = max(now, clock.at + TICK)
    clock.save()
    return apps.get_model("espi", "Revision").objects.create(at=clock.at)


def clear(apps: Any, schema_editor: Any) -> None:
    agreements = apps.get_model("espi", "CustomerAgreement").objects
    titles = agreements.exclude(title="").values_list("title", flat=True).distinct()
    mistitled = agreements.filter(title__in=[title for title in titles if not can_be_address(title)])
    # Where the title stood in for the address, pollers and subscribers hold it, and must be told.
    served = mistitled.filter(address={})
    if served.exists():
        revision = new_revision(apps)
        change = apps.get_model("espi", "Change")
        always = {"resource": "CustomerAgreement", "start": ALWAYS[0], "end": ALWAYS[1], "revision": revision}
        held = served.values_list("pk", "usage_point")
        change.objects.bulk_create(
            (change(agreement_id=pk, usage_point_id=point_id, **always) for pk, point_id in held), batch_size=5000
        )
        points = apps.get_model("espi", "UsagePoint").objects.filter(pk__in=served.values("usage_point"))
        points.update(latest_revision=revision)
        served.update(revision=revision)
    mistitled.update(title="")


class Migration(migrations.Migration):
    # The migration of roster dates reads the revisions of agreements, which this one moves.
    dependencies = [("espi", "0003_roster_dates")]

    operations = [migrations.RunPython(clear, migrations.RunPython.noop)]

from datetime import UTC, date, datetime, timedelta

from custodian.delivery.models import Delivery, Tally
from custodian.management import housekeeping
from oauth.models import Application
from tests.support.zones import MIDNIGHT, VANCOUVER


def test_pruned_deliveries_are_counted_on_the_day_that_the_pinned_rules_give(subscriber, settings):
    subscriber("push")
    settings.TIME_ZONE = settings.CUSTODIAN_TIME_ZONE = VANCOUVER
    midnight = datetime.fromtimestamp(MIDNIGHT, UTC)
    Application.objects.update(approved_at=midnight - timedelta(1))
    Delivery.objects.update(created_at=midnight, due_at=midnight)
    first = Delivery.objects.exclude(endpoint__application=None).earliest("pk")
    Delivery.objects.filter(pk=first.pk).update(created_at=midnight - timedelta(milliseconds=1))
    housekeeping.run(at=midnight + timedelta(days=31))
    assert dict(Tally.objects.values_list("day", "count")) == {date(2026, 11, 30): 1, date(2026, 12, 1): 1}

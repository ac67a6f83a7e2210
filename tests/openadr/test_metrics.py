"""What an operator sees of this door."""

import pytest
import requests
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from custodian.monitoring import traffic
from tests.delivery.conftest import deliver
from tests.openadr.conftest import new_client, usage_report
from tests.openadr.test_webhooks import event, subscribe
from tests.support.world import url


def test_metrics_tell_of_the_door_once_it_has_a_client(settings, receiver, time_machine):
    def metrics():
        page = requests.get(url("/metrics"), headers={"Authorization": f"Bearer {settings.CUSTODIAN_METRICS_TOKEN}"})
        samples = [each for family in text_string_to_metric_families(page.text) for each in family.samples]
        return {" ".join([each.name.removeprefix("custodian_"), *each.labels.values()]): each.value for each in samples}

    assert not [name for name in metrics() if name.startswith(("openadr", "channel_depth openadr"))]
    bl = new_client("bl")
    ven = new_client("ven", "A VEN", "--trust-callbacks")
    subscribe(ven, receiver.address)
    time_machine.move_to(timezone.now(), tick=False)
    made = event(bl, bl.create("programs", programName="Prices"), "one")
    time_machine.shift(60)
    ven.create("reports", **usage_report(made["id"]))
    time_machine.shift(30)
    found = metrics()
    ones = ("openadr_clients bl", "openadr_clients ven", "openadr_events", "openadr_callbacks")
    assert [found[name] for name in (*ones, "channel_depth openadr-webhook")] == [1] * 5
    assert found["channel_age_seconds openadr-webhook"] == pytest.approx(90)
    assert found["openadr_last_report_age_seconds"] == pytest.approx(30)
    deliver()
    assert metrics()["channel_depth openadr-webhook"] == 0
    traffic.flush()
    assert metrics()["requests_total openadr 2xx"] >= 6

"""Limits on how often one login or one address may act."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import time_machine
from django.contrib.auth.models import User
from django.db import connection
from django.test import RequestFactory

from custodian.web import attempts
from oauth.models import Application
from tests.support.world import Browser, text_of


def test_a_developers_thirty_first_action_in_a_minute_is_refused_and_anothers_is_not(world):
    def saver(name):
        app = world.app(name, approve=False)
        Application.objects.filter(client_id=app.id).update(user=User.objects.get(username=world.customer(name)))
        browser = Browser(name)
        page = browser.open(f"/developers/applications/{app.id}/edit/")
        return lambda: browser.submit(page, description="Plans heat pumps.")

    save, save_another = saver("dev"), saver("other")
    assert {save().status_code for _ in range(30)} == {302}
    refused = save()
    assert refused.status_code == 429
    assert "Too many attempts" in text_of(refused)
    assert save_another().status_code == 302


def test_the_window_slides_and_a_refusal_is_not_counted():
    limit = attempts.Limit("knock", most=2, seconds=60)
    start = time.time()

    def knock(after):
        with time_machine.travel(start + after, tick=False):
            return limit.allows("someone")

    assert [knock(after) for after in (0, 30, 59, 61, 62, 91)] == [True, True, False, True, False, True]


def test_attempts_made_at_once_are_all_counted():
    limit = attempts.Limit("knock", most=5, seconds=60)

    def knock(_):
        try:
            return limit.allows("someone")
        finally:
            connection.close()

    with ThreadPoolExecutor(8) as threads:
        assert sum(threads.map(knock, range(16))) == 5


@pytest.mark.parametrize(
    ("given", "counted"),
    [("192.0.2.7", "192.0.2.7"), ("::ffff:192.0.2.7", "192.0.2.7"), ("2001:db8::1:2:3:4", "2001:db8::/64")],
)
def test_a_subscribers_addresses_count_as_one(given, counted):
    assert attempts.address_of(RequestFactory().post("/", REMOTE_ADDR=given)) == counted

"""What is sent, to whom, and when."""

import time

import pytest
from django.core import mail
from django.utils import timezone
from standardwebhooks import Webhook, WebhookVerificationError

from custodian.api.messages import pushes
from custodian.delivery import consumers
from oauth import registry
from oauth.models import Application, Disclosure
from tests.delivery.conftest import deliver
from tests.support.documents import DAY, HOUR, T0, WH, bill, block, element, entry, feed, nightly, point, usage
from tests.support.world import Client, command, url


@pytest.mark.case("PSH002", "PSH003")
def test_consent_is_announced_and_a_notified_address_yields_all_that_changed(world, receiver, subscriber):
    _, holder = subscriber("notify")
    assert sorted(receiver.notified()) == [holder.said["authorizationURI"], holder.resource]
    receiver.clear()
    world.load(usage([500], T0 + 400 * DAY))
    world.load(usage([600]))
    deliver()
    [address] = receiver.notified()
    assert holder.feed(address).values == [600, *range(1, 24), 500]
    assert receiver.accepted[0].headers["Content-Type"] == "application/xml"


def test_nothing_is_sent_for_a_repeat_or_for_what_the_consent_does_not_cover(world, receiver, subscriber):
    subscriber("notify", scope="FB=4_5")
    receiver.clear()
    world.load(usage(range(48)))
    world.load(usage([1], codes=WH | {"flowDirection": 19}))
    world.load(feed(point(), bill()))
    world.customer("bob", usage([1], number="meter-2002"))
    deliver()
    assert not receiver.seen


def test_a_receiver_that_applies_its_pushes_has_exactly_the_stores_data(world, receiver, subscriber, monkeypatch):
    monkeypatch.setattr(pushes, "PART_BYTES", 9000)
    world.load(usage(range(240)))
    world.load(usage(range(100), codes=WH | {"flowDirection": 19}))
    _, holder = subscriber("push", scope="FB=4_8_15")
    system = world.system()
    assert len(receiver.pushed()) > 5
    assert sum(len(each.readings) for each in receiver.pushed()) == 340
    times_sent = sum(each.count for each in Disclosure.objects.filter(pushed=True))
    assert times_sent == len([each for each in receiver.pushed() if each.readings])

    def first(name):
        return system.feed(name).entries[0].url

    for change in (
        lambda: None,
        lambda: world.load(usage([500], T0 + DAY)),
        lambda: world.load(usage(["0.5"], T0 + 20 * DAY)),
        lambda: world.load(usage([7] * 100, T0 + 2 * DAY, 900)),
        lambda: system.request("DELETE", first("IntervalBlock")),
        lambda: world.roster("alice,meter-1001,,,,2024-01-16 12:00", "next,meter-1001,,,2024-01-16 12:00,"),
        lambda: world.roster("alice,meter-1001,,,2024-01-12 06:00,"),
        lambda: world.roster("alice,meter-1001,,,2024-01-01,"),
        lambda: system.request(
            "PUT",
            first("ReadingType"),
            system.get(first("ReadingType")).text.replace("flowDirection>1<", "flowDirection>4<"),
        ),
        lambda: system.request("DELETE", first("UsagePoint")),
    ):
        change()
        deliver()
        assert receiver.applied() == holder.feed().readings
    assert receiver.applied() == []


def test_the_next_tenants_readings_are_no_news_to_the_last(world, receiver, subscriber):
    _, holder = subscriber("notify")
    world.roster("alice,meter-1001,,,,2024-01-11 12:00", "next,meter-1001,,,2024-01-11 12:00,")
    deliver()
    assert len(receiver.notified("Authorization")) == 2
    assert "move" in mail.outbox[-1].subject
    receiver.clear()
    world.load(usage([900] * 20, T0 + 40 * HOUR))
    deliver()
    assert (receiver.seen, holder.feed().values) == ([], list(range(36)))


@pytest.mark.parametrize("kind", ["notify", "push"])
def test_revoking_between_queueing_and_sending_sends_the_revocation_and_no_data(world, receiver, subscriber, kind):
    _, holder = subscriber(kind)
    receiver.clear()
    world.load(usage([500]))
    consumers.run(timezone.now())
    command("revoke", holder.id)
    deliver()
    assert len(receiver.seen) == 1
    assert (
        receiver.notified() == [holder.said["authorizationURI"]]
        if kind == "notify"
        else receiver.pushed()[0].one("Authorization").get("status") == "0"
    )


def test_data_waits_while_an_application_is_on_hold(world, receiver, subscriber):
    app, _ = subscriber("push")
    command("review_application", app.id, "hold", "--reason", "Please call us.")
    world.load(usage([500]))
    deliver()
    assert 500 not in [each.value for each in receiver.applied()]
    assert (mail.outbox[-1].to, "Please call us." in mail.outbox[-1].body) == (["dev@example.com"], True)
    command("review_application", app.id, "approve")
    deliver()
    assert receiver.applied()[0].value == 500


@pytest.mark.case("RBK001")
@pytest.mark.parametrize("kind", ["notify", "push"])
def test_an_application_with_a_bulk_id_hears_of_a_nightly_load_once(world, receiver, kind):
    app = world.app("Big", f"--{'batch' if kind == 'push' else kind}-uri", f"{receiver.address}/{kind}")
    world.roster(*(f"A{number},M{number},,UTC,," for number in range(21)))
    holders = [app.on_paper(f"A{number}", "FB=4_5_51;BR=1") for number in range(20)]
    command("revoke", holders[0].id)
    deliver()
    if kind == "notify":
        assert len(app.client().feed(receiver.notified("BulkRetailCustomerInfo")[0]).named("Customer")) == 19
    receiver.clear()
    world.load(nightly(*((f"M{number}", T0, HOUR, number, "Wh") for number in range(21))))
    deliver()
    assert len(receiver.seen) == 1
    got = app.client().feed(receiver.notified()[0]) if kind == "notify" else receiver.pushed()[0]
    assert sorted(got.values) == list(range(1, 20))


def test_a_bulk_push_goes_in_parts_that_together_hold_everything(world, receiver, monkeypatch):
    monkeypatch.setattr(pushes, "PART_BYTES", 8000)
    app = world.app("Big", "--bulk", "--batch-uri", f"{receiver.address}/push")
    world.roster(*(f"A{number // 2},M{number},,UTC,," for number in range(12)))
    for number in range(6):
        app.on_paper(f"A{number}", "FB=4")
    deliver()
    receiver.clear()
    world.load(nightly(*((f"M{number}", T0, HOUR, number, "Wh") for number in range(12))))
    deliver()
    assert (len(receiver.seen) > 2, sorted(value for each in receiver.pushed() for value in each.values)) == (
        True,
        list(range(12)),
    )


def subscription(holder, **choice):
    return entry(element("Subscription", **choice), None, holder.resource)


def test_a_third_party_chooses_how_it_hears_and_the_customer_is_told(world, receiver, subscriber):
    _, holder = subscriber("push", "--notify-uri", f"{receiver.address}/notify")
    path = f"Subscription/{holder.id}"
    assert holder.feed(path).one("Subscription").get("deliveryMethod") == "push"

    def heard(value, **later):
        receiver.clear()
        world.load(usage([value]))
        deliver(**later)
        return [each.path for each in receiver.seen]

    assert holder.request("PUT", path, subscription(holder, deliveryMethod="notify")).status_code == 200
    assert heard(501) == ["/notify"]
    assert mail.outbox[-1].subject == "Deliveries changed: Solar Quotes"
    assert holder.request("DELETE", path).status_code == 200
    assert (heard(502), holder.get(path).status_code, holder.get().status_code) == ([], 404, 200)
    made = holder.request(
        "POST", "Subscription", subscription(holder, deliveryMethod="push", deliveryFrequency="daily")
    )
    assert (made.status_code, made.headers["Location"]) == (201, url(path))
    assert (heard(503), heard(504), heard(505, days=1)) == ([], [], ["/push"])
    stranger = Client("", {"resourceURI": url("Batch/Subscription/another")})
    assert holder.request("PUT", path, subscription(stranger)).status_code == 403


def test_the_scope_can_ask_for_daily_and_what_waits_goes_once_that_is_changed(world, receiver, subscriber):
    _, holder = subscriber("push", scope="FB=4;SubscriptionFrequency=Daily")
    found = holder.feed(f"Subscription/{holder.id}").one("Subscription")
    assert found.get("deliveryFrequency") == "daily"
    assert found.element.xpath("*[@rel='related']/@type") == ["espi-feed/Batch"]
    world.load(usage([500]))
    deliver()
    assert receiver.applied() != holder.feed().readings
    holder.request("PUT", found.url, subscription(holder, deliveryFrequency="immediate"))
    deliver()
    assert receiver.applied() == holder.feed().readings


def test_a_post_to_a_batch_delivers_that_data_again(world, receiver, subscriber):
    _, holder = subscriber("push")
    receiver.clear()
    assert (
        holder.request(
            "POST", holder.resource, published_min=T0 + DAY, published_max="9999-12-31T23:59:59.5Z"
        ).status_code
        == 202
    )
    deliver()
    assert [each.values for each in receiver.pushed()] == [list(range(24, 48))]
    unreachable = world.app("Pull only").on_paper("alice")
    assert unreachable.request("POST", unreachable.resource).status_code == 409


def test_repeating_a_deferred_bulk_request_starts_no_second_job(receiver, subscriber):
    client = subscriber("notify", "--bulk-202")[0].client()
    receiver.clear()
    for _ in range(2):
        assert [client.get().status_code for _ in range(2)] == [202, 202]
        deliver()
    [address] = receiver.notified()
    assert len(client.feed(address).readings) == 48


def test_an_expiry_is_announced_beforehand_and_when_it_comes(receiver, subscriber):
    _, holder = subscriber("notify", scope=f"FB=4;PreferredAuthEndDate={int(time.time()) + 30 * DAY}")
    receiver.clear()
    for days in (1, 20, 21, 31, 32):
        deliver(days=days)
    assert [each.subject.split(":")[0] for each in mail.outbox if each.to == ["alice@example.com"]] == [
        "Sharing started",
        "Sharing ends soon",
        "Sharing ended",
    ]
    assert receiver.notified() == [holder.said["authorizationURI"]]


@pytest.mark.case("PSH001")
def test_revoking_an_application_tells_it_and_its_customers(receiver, subscriber):
    app, holder = subscriber("notify")
    receiver.clear()
    command("review_application", app.id, "revoke")
    deliver()
    assert sorted(receiver.notified()) == [url(app.information), holder.said["authorizationURI"]]
    assert {each.subject for each in mail.outbox[-2:]} == {"Revoked: Solar Quotes", "Sharing stopped: Solar Quotes"}


def test_both_secrets_sign_for_a_day_after_a_rotation(world, receiver, subscriber, time_machine):
    app, _ = subscriber("notify")
    new = registry.rotate(Application.objects.get(), "signing_secret", actor="test", at=timezone.now())

    def verifies(secret):
        try:
            Webhook(secret).verify(receiver.seen[-1].body, receiver.seen[-1].headers, json_parse=False)
        except WebhookVerificationError:
            return False
        return True

    deliver()
    assert (verifies(app.signing_secret), verifies(new)) == (True, True)
    time_machine.move_to(time.time() + DAY + 60)
    world.load(usage([500]))
    deliver()
    assert (verifies(app.signing_secret), verifies(new)) == (False, True)


def test_a_batch_address_that_a_third_party_sets_gets_no_data_until_it_echoes(world, receiver, subscriber):
    _, holder = subscriber("notify")
    registry.change(
        Application.objects.get(), {"batch_uri": f"{receiver.address}/push"}, actor="test", at=timezone.now()
    )
    world.system().request(
        "POST",
        holder.feed().named("IntervalBlock")[0].up.replace(f"Subscription/{holder.id}/", ""),
        entry(block([500], T0 + 9 * DAY)),
    )
    deliver()
    assert receiver.pushed() == []
    receiver.echoes = True
    deliver(seconds=10)
    assert [each.values for each in receiver.pushed()] == [[500]]

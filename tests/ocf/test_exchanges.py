"""A device is a place, whichever meter stands there."""

from espi import localtime
from tests.ocf.conftest import DEVICE_EVENTS, midnight
from tests.support.documents import HOUR, nightly
from tests.support.exchanges import BY_REPLACES, PLAIN, enter


def test_a_late_join_leaves_one_device_with_all_the_readings(world, link):
    world.customer("alice")
    enter(world, PLAIN, "alice,M1", "alice,M2")
    exchanged = midnight(1)
    world.load(nightly(("M1", exchanged - HOUR, HOUR, 100, "Wh"), ("M2", exchanged, HOUR, 20, "Wh")))
    cloud = link()
    ids = [each["device"]["di"] for each in cloud.get()]
    old, new = sorted(ids, key=lambda each: -cloud.get(f"/{each}/consumption")["energy"])
    written = {"startTime": localtime.rfc3339(exchanged), "stopTime": localtime.rfc3339(exchanged + HOUR)}
    cloud.request("POST", f"/{new}/period", written)
    subscription = cloud.subscribe("", DEVICE_EVENTS)
    cloud.heard(subscription)

    enter(world, BY_REPLACES, f"alice,M2,M1,{localtime.rfc3339(exchanged)}")

    [event] = cloud.heard(subscription)
    assert (event.type, event.payload) == ("devices_unregistered", [{"di": new}])
    assert cloud.device() == f"/{old}"
    assert cloud.get(f"/{old}/consumption")["energy"] == 120
    assert cloud.get(f"/{old}/period") == written

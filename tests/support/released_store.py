"""Fills a store as the released commit would have left it, and prints what it holds as JSON.

This runs in an export of that commit, so every import below is the release's own code.
"""

import gc
import json
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import django
from django.conf import settings
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from django.utils import timezone

# The release would spend much of its migrating on looking for cycles.
gc.disable()
django.setup()

import custodian  # noqa: E402
from custodian import uploads  # noqa: E402
from custodian.delivery import courier, dispatch  # noqa: E402
from espi import sql  # noqa: E402
from tests.support import household  # noqa: E402
from tests.support.documents import DAY, HOUR, T0, nightly, usage  # noqa: E402
from tests.support.world import World, command  # noqa: E402


def serve():
    httpd = ThreadedWSGIServer(("127.0.0.1", urlsplit(settings.CUSTODIAN_BASE_URL).port), WSGIRequestHandler)
    httpd.set_app(get_wsgi_application())
    threading.Thread(target=httpd.serve_forever, daemon=True).start()


def deliver():
    dispatch.run(timezone.now())
    for endpoint in courier.due(at=timezone.now()):
        courier.drain(endpoint)


def add_customers(world):
    """Alice has one of everything. Bob moves out of his home on the third day, and Carol moves in."""
    household.move_in(world, "alice")
    world.customer("bob")
    world.customer("carol")
    world.roster(
        "bob,shared-meter,electricity,America/Chicago,2024-01-01,2024-01-12",
        "carol,shared-meter,electricity,America/Chicago,2024-01-12,",
    )
    world.load(nightly(*(("shared-meter", T0 + hour * HOUR, HOUR, 1000 + hour, "Wh") for hour in range(96))))
    world.customer("dave", usage([1, 2], number="uploaded-meter"))


def add_applications(world, addresses):
    return {
        "polls": world.app("Polls"),
        "notify": world.app("Notified", "--notify-uri", addresses["notify"]),
        "push": world.app("Pushed", "--batch-uri", addresses["push"]),
        "bulk notify": world.app("Notified in bulk", "--bulk", "--notify-uri", addresses["bulk notify"]),
        "bulk push": world.app("Pushed in bulk", "--bulk", "--batch-uri", addresses["bulk push"]),
        "failing": world.app("Failing", "--notify-uri", addresses["failing"]),
    }


def add_consents(apps):
    holders = {name: app.on_paper("alice") for name, app in apps.items()}
    holders["bob"] = apps["polls"].consent("bob")
    holders["carol"] = apps["polls"].on_paper("carol")
    return holders


def leave_in_the_outbox(world, apps, system):
    """New readings, a deletion and a receipt, dispatched and not sent."""
    world.load(usage([501], T0 + 10 * DAY, number="alice-electricity"))
    block = next(each for each in system.feed("IntervalBlock").entries if each.get("IntervalReading/value") == "25")
    assert system.request("DELETE", block.url).ok
    holder = apps["polls"].on_paper("dave")
    dispatch.run(timezone.now())
    return holder


def leave_undispatched(world, apps, uploader):
    """A change, two consent events and an upload, none of which a worker has seen."""
    world.load(usage([502], T0 + 11 * DAY, number="alice-electricity"))
    revoked = apps["notify"].on_paper("carol")
    command("revoke", revoked.id)
    uploads.AT_ONCE = 0
    upload = uploader.request("POST", "Import", nightly(("uploaded-meter", T0 + 2 * HOUR, HOUR, 3, "Wh")))
    assert upload.status_code == 202
    return revoked, upload.headers["Location"]


def main(folder, addresses):
    assert Path(custodian.__file__).is_relative_to(Path.cwd())
    serve()
    world = World(folder)
    add_customers(world)
    world.staff("admin", "administrator")
    apps = add_applications(world, addresses)
    holders = add_consents(apps)
    system, uploader = world.system(), world.system("upload")
    deliver()
    polled_at = holders["polls"].feed().updated
    uploaded = leave_in_the_outbox(world, apps, system)
    revoked, upload = leave_undispatched(world, apps, uploader)

    held = {
        "apps": {
            name: {
                "client_id": app.id,
                "client_secret": app.secret,
                "signing_secret": app.signing_secret,
                "registration_access_token": app.registration.token,
                "client_token": app.client().token,
            }
            for name, app in apps.items()
        },
        "holders": {name: holder.said for name, holder in holders.items()},
        "feeds": {name: holder.get().text for name, holder in holders.items()},
        "personal": holders["polls"].get(holders["polls"].said["customerResourceURI"]).text,
        "polled_at": polled_at,
        "uploaded": uploaded.said,
        "revoked": revoked.said,
        "upload": upload,
        "custodian_token": system.token,
        "upload_token": uploader.token,
        "waiting": sql.rows(
            """SELECT 'msg_' || d.public_id, e.kind, d.topic FROM delivery_delivery d
               JOIN delivery_endpoint e ON e.id = d.endpoint_id WHERE d.status = 'pending'"""
        ),
        "disclosures": sql.rows("SELECT id, authorization_id, at::text, pushed, personal FROM oauth_disclosure"),
    }
    command("backup", folder / "backup.zip")
    print(json.dumps(held))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))

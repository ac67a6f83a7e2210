"""The demo's customers, third parties and history."""

import http.client
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import Group, User
from django.core.management import CommandError
from django.db import transaction
from django.utils import timezone

from custodian.runtime import home, steps
from custodian.samples import customers, demo_openadr, meters, sandbox
from custodian.samples.customers import Sample
from espi import localtime
from espi.models import RetailCustomer
from oauth import consent, registry, scope, secrets, tokens
from oauth.models import AccessToken, Application, Authorization

SAMPLES = {
    "solar": Sample("DEMO-1001", "Sample solar home", "12 Sunny Lane", (meters.SOLAR,), 730),
    "household": Sample("DEMO-1002", "Sample household", "48 Brook Road", (meters.GAS, meters.WATER), 730),
    "bakery": Sample("DEMO-1003", "Sample bakery", "3 Market Square", (meters.BAKERY,), 400),
}
# Where examples/third_party.py listens.
CALLBACK = "http://127.0.0.1:8765/callback"
_LOGINS = (*SAMPLES, "developer", "staff")
_MANAGER = "manager"
_QUOTES = "Sample Solar Quotes"
_COACH = "Sample Energy Coach"
_PLANNER = "Sample Heat Pump Planner"
_APPLICATIONS = {
    _QUOTES: "Sizes and prices rooftop solar from the way you use electricity.",
    _COACH: "Shows where your energy goes, with tips to use less.",
    _PLANNER: "Works out what a heat pump would save you.",
}
_WIDE = "FB=1_3_4_5_6_8_10_11_12_15_16"


class _Receiver(BaseHTTPRequestHandler):
    """Stands in for the sample third parties' servers."""

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """The console shows these deliveries."""


def _consent(application: Application, customer: RetailCustomer, asked: str, at: datetime) -> Authorization:
    requested = scope.parse(asked)
    terms = consent.as_requested(application, customer, requested, at=at)
    return consent.grant(
        application=application, customer=customer, requested=requested, terms=terms, by=consent.By.CUSTOMER, at=at
    )


def _register(name: str, owner: User, notify_uri: str, *, at: datetime, approved: bool) -> Application:
    details = {"name": name, "description": _APPLICATIONS[name], "redirect_uris": [CALLBACK], "notify_uri": notify_uri}
    application, _ = registry.register(details, actor="developer", at=at, owner=owner)
    registry.submit(application, actor="developer", at=at + timedelta(hours=3))
    if not approved:
        return application
    return registry.review(application, "approve", actor="staff", at=at + timedelta(days=1), reason="Welcome.")


def _populate(people: dict[str, RetailCustomer], notify_uri: str, now: datetime) -> None:
    logins = {name: User.objects.create(username=name, email=f"{name}@example.com") for name in _LOGINS}
    User.objects.filter(username="staff").update(is_staff=True, is_superuser=True)
    for name, customer in people.items():
        RetailCustomer.objects.filter(pk=customer.pk).update(user=logins[name], email=logins[name].email)

    developer = logins["developer"]
    quotes = _register(_QUOTES, developer, notify_uri, at=now - timedelta(days=100), approved=True)
    coach = _register(_COACH, developer, notify_uri, at=now - timedelta(days=100), approved=True)
    planner = _register(_PLANNER, developer, notify_uri, at=now - timedelta(days=2), approved=False)

    ends = int((now + timedelta(days=300)).timestamp())
    _consent(
        coach,
        people["solar"],
        f"FB=4_5_8_15_51_54;HistoryLength=31536000;PreferredAuthEndDate={ends}",
        now - timedelta(days=64),
    )
    _consent(coach, people["bakery"], _WIDE, now - timedelta(days=40))
    stopped = _consent(coach, people["household"], _WIDE, now - timedelta(days=80))
    consent.revoke(authorization=stopped, by=consent.By.CUSTOMER, at=now - timedelta(days=9))
    _consent(quotes, people["household"], "FB=4_10_15", now - timedelta(days=20))
    sandbox.token_for(planner, "gas-and-water", at=now)


def _add_manager() -> None:
    """Apart from the other logins, since a home that an earlier release made has only those."""
    if not User.objects.filter(username=_MANAGER).exists():
        manager = User.objects.create(username=_MANAGER, email=f"{_MANAGER}@example.com", is_staff=True)
        manager.groups.add(Group.objects.get(name="program manager"))


def _start_receiver() -> str:
    receiver = ThreadingHTTPServer(("127.0.0.1", 0), _Receiver)
    threading.Thread(target=receiver.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{receiver.server_port}/notify"


def prepare() -> dict[str, Any]:
    """Makes what is missing, and gives what the visitor needs to know."""
    now = timezone.now()
    is_new = not RetailCustomer.objects.filter(account__in=[each.account for each in SAMPLES.values()]).exists()
    if is_new and (RetailCustomer.objects.exists() or User.objects.exists()):
        raise CommandError(
            "this database holds real customers, and the demo would add sample logins; unset DATABASE_URL"
        )
    steps.begin("Making sample customers and their readings" if is_new else "Bringing the sample readings up to date")
    notify_uri = _start_receiver()
    password = secrets.checksum(home.key("demo"))[:12]
    people = {
        name: customers.ensure(each, settings.CUSTODIAN_TIME_ZONE, sandbox=False, at=now)
        for name, each in SAMPLES.items()
    }
    with transaction.atomic():
        if not User.objects.filter(username="developer").exists():
            _populate(people, notify_uri, now)
        _add_manager()
        without_password = User.objects.filter(username__in=(*_LOGINS, _MANAGER), password="")
        if without_password.exists():
            without_password.update(password=make_password(password))

    ours = Application.objects.filter(user__username="developer", name__in=_APPLICATIONS)
    # The receiver has a new port at each start.
    notified = ours.filter(notify_uri__startswith="http://127.0.0.1:", notify_uri__endswith="/notify")
    notified.update(notify_uri=notify_uri)
    application = ours.filter(status=Application.Status.PRODUCTION).order_by("pk").first()
    if not application:
        raise CommandError(f"no sample application is approved any more; delete {home.location()} to start afresh")
    live = application.authorizations.filter(customer=people["solar"], ended_at=None, ends_at=None).first()
    response = tokens.issue_for(live or _consent(application, people["solar"], _WIDE, now), at=now)
    # So that the printed line still works tomorrow.
    AccessToken.objects.filter(token_checksum=secrets.checksum(response["access_token"])).update(
        expires=now + timedelta(days=30)
    )
    others = Authorization.objects.filter(application__in=ours, ended_at=None, access_token=None)
    return {name: response[name] for name in ("access_token", "resourceURI")} | {
        **demo_openadr.prepare(notify_uri, people["solar"], at=now),
        "password": password,
        "client_id": application.client_id,
        "client_secret": secrets.decrypt(application.encrypted_client_secret),
        "first_requests": [response, *(tokens.issue_for(each, at=now) for each in others if each.is_live(at=now))],
    }


def yesterday_as_csv(resource_uri: str) -> str:
    zone = settings.CUSTODIAN_TIME_ZONE
    today = localtime.moment(int(timezone.now().timestamp()), zone).date()
    start, end = (localtime.rfc3339(localtime.midnight(zone, day)) for day in (today - timedelta(1), today))
    return f"{resource_uri}?format=csv&published-min={start}&published-max={end}"


def first_requests(address: tuple[Any, ...], facts: dict[str, Any]) -> None:
    """Waits until the server answers, by fetching as the sample third parties would."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0])
    for response in facts.pop("first_requests"):
        for days in (30, 1):
            connection = http.client.HTTPConnection(host, address[1], timeout=120)
            path = f"{urlsplit(response['resourceURI']).path}?published-min={(timezone.now() - timedelta(days)).date()}"
            headers = {"Authorization": f"Bearer {response['access_token']}", "Host": "localhost"}
            try:
                connection.request("GET", path, headers=headers)
                connection.getresponse().read()
            except OSError as error:
                raise CommandError(f"the web server did not start ({error})") from error
            finally:
                connection.close()

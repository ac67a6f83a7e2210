"""Prometheus metrics. They come from the database, so any web process answers for all."""

import hmac
from collections.abc import Iterator
from datetime import datetime
from itertools import accumulate

from django.conf import settings
from django.db.models import Count, Max, Min, Sum
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from custodian.delivery.models import Cursor, Delivery, Endpoint
from custodian.models import Traffic
from custodian.monitoring import arrivals, traffic, troubles
from custodian.openadr import models as openadr
from custodian.openadr.notification_models import Callback, Listener
from espi import revisions, sql
from espi.models import Import
from oauth.models import Application


def buckets_since(door: str, since: datetime) -> list[int]:
    query = """
        SELECT sum(count)::bigint FROM custodian_traffic, unnest(buckets) WITH ORDINALITY b(count, place)
        WHERE door = %s AND hour >= %s GROUP BY place ORDER BY place"""
    return [count for (count,) in sql.rows(query, door, since)]


def _age(name: str, about: str, moment: datetime | None) -> Metric:
    return GaugeMetricFamily(name, about, (timezone.now() - moment).total_seconds() if moment else 0)


def _of_requests() -> Iterator[Metric]:
    requests = CounterMetricFamily("custodian_requests", "Requests answered.", labels=["door", "status"])
    for door, status, count in Traffic.objects.values_list("door", "status_class").annotate(Sum("requests")):
        requests.add_metric([door, f"{status}xx"], count)
    yield requests

    latency = HistogramMetricFamily("custodian_request_seconds", "Time to the first byte.", labels=["door"])
    bounds = [*map(str, traffic.BOUNDS), "+Inf"]
    for door, seconds in Traffic.objects.values_list("door").annotate(Sum("seconds")):
        counts = accumulate(buckets_since(door, revisions.NEVER))
        latency.add_metric([door], list(zip(bounds, counts, strict=True)), seconds)
    yield latency


def _of_imports() -> Iterator[Metric]:
    imports = CounterMetricFamily("custodian_imports", "Files imported, by outcome.", labels=["status"])
    for status in (Import.Status.STORED, Import.Status.REFUSED):
        imports.add_metric([status.value], Import.objects.filter(status=status).count())
    yield imports

    waiting = Import.objects.filter(status=Import.Status.WAITING).count()
    yield GaugeMetricFamily("custodian_imports_waiting", "Uploads that wait for a worker.", waiting)

    stored_at = Import.objects.filter(status=Import.Status.STORED).aggregate(at=Max("finished_at"))["at"]
    yield _age("custodian_last_import_age_seconds", "Since a file was last stored.", stored_at)


def _of_arrivals() -> Iterator[Metric]:
    now = timezone.now()
    uncounted = arrivals.catch_up(at=now)
    yield GaugeMetricFamily("custodian_arrivals_uncounted", "Meters whose latest data is not counted yet.", uncounted)

    about = "Meters that have a past day whole, partly or not at all."
    meters = GaugeMetricFamily("custodian_arrivals_meters", about, labels=["days_ago", "arrived"])
    for days_ago, day in enumerate(reversed(arrivals.days(at=now)), start=1):
        for arrived, count in (("whole", day.whole), ("partly", day.partly), ("none", day.none)):
            meters.add_metric([str(days_ago), arrived], count)
    yield meters

    silent = arrivals.silent(at=now, most=1).total
    yield GaugeMetricFamily("custodian_arrivals_silent_meters", "Shared meters that have fallen silent.", silent)
    refused = arrivals.refused(at=now).count()
    yield GaugeMetricFamily("custodian_arrivals_refused_files", "Files refused in the last 30 days.", refused)


def _of_deliveries() -> Iterator[Metric]:
    pending = Delivery.objects.filter(status=Delivery.Status.PENDING)
    owed = pending.aggregate(count=Count("pk"), oldest=Min("created_at"))
    yield GaugeMetricFamily("custodian_outbox_depth", "Deliveries that are owed.", owed["count"])
    yield _age("custodian_outbox_age_seconds", "The age of the oldest that is owed.", owed["oldest"])

    failing = troubles.failing_endpoints().count()
    yield GaugeMetricFamily("custodian_endpoints_failing", "Failing or paused.", failing)

    swept_at = Cursor.objects.aggregate(at=Max("swept_at"))["at"] or revisions.NEVER
    yield _age("custodian_sweep_age_seconds", "Since a worker last swept the outbox.", swept_at)


def _of_channels() -> Iterator[Metric]:
    """Tells a broker that is down from one subscriber that is."""
    depth = GaugeMetricFamily("custodian_channel_depth", "Deliveries that are owed, by kind.", labels=["kind"])
    age = GaugeMetricFamily("custodian_channel_age_seconds", "The age of the oldest, by kind.", labels=["kind"])
    pending = Delivery.objects.filter(status=Delivery.Status.PENDING).values_list("endpoint__kind")
    owed = {kind: (count, oldest) for kind, count, oldest in pending.annotate(Count("pk"), Min("created_at"))}
    now = timezone.now()
    for kind in Endpoint.objects.order_by("kind").values_list("kind", flat=True).distinct():
        count, oldest = owed.get(kind, (0, now))
        depth.add_metric([kind], count)
        age.add_metric([kind], (now - oldest).total_seconds())
    yield depth
    yield age


def _of_openadr() -> Iterator[Metric]:
    """Nothing, until the door has a client."""
    if not openadr.Client.objects.exists():
        return
    clients = GaugeMetricFamily("custodian_openadr_clients", "Clients that are not revoked.", labels=["role"])
    live = openadr.Client.objects.exclude(application__status=Application.Status.REVOKED)
    by_role = dict(live.values_list("application__role").annotate(Count("pk")))
    for role in openadr.Role.values:
        clients.add_metric([role], by_role.get(role, 0))
    yield clients

    coming = openadr.Event.objects.filter(sandbox=False, ends_at__gt=timezone.now()).count()
    yield GaugeMetricFamily("custodian_openadr_events", "Events that are running or to come.", coming)
    yield GaugeMetricFamily("custodian_openadr_callbacks", "Subscriptions' callbacks.", Callback.objects.count())
    listening = Listener.objects.values("application").distinct().count()
    yield GaugeMetricFamily("custodian_openadr_mqtt_clients", "Clients that have asked for topics.", listening)
    reported_at = openadr.Report.objects.filter(sandbox=False).aggregate(at=Max("created_at"))["at"]
    yield _age("custodian_openadr_last_report_age_seconds", "Since a VEN last made a report.", reported_at)


class Store(Collector):
    def collect(self) -> Iterator[Metric]:
        yield from _of_requests()
        yield from _of_imports()
        yield from _of_arrivals()
        yield from _of_deliveries()
        yield from _of_channels()
        yield from _of_openadr()


def page(request: HttpRequest) -> HttpResponse:
    sent = request.headers.get("Authorization", "").encode()
    if not hmac.compare_digest(sent, f"Bearer {settings.CUSTODIAN_METRICS_TOKEN}".encode()):
        said = "Send Authorization: Bearer, with CUSTODIAN_METRICS_TOKEN.\n"
        return HttpResponse(said, status=401, content_type="text/plain", headers={"WWW-Authenticate": "Bearer"})
    return HttpResponse(generate_latest(Store()), content_type=CONTENT_TYPE_LATEST)

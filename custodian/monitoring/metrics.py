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
from custodian.monitoring import traffic
from espi import revisions, sql
from espi.models import Import


def buckets_since(door: str, since: datetime) -> list[int]:
    query = """
        SELECT sum(count)::bigint FROM custodian_traffic, unnest(buckets) WITH ORDINALITY b(count, place)
        WHERE door = %s AND hour >= %s GROUP BY place ORDER BY place"""
    return [row[0] for row in sql.rows(query, door, since)]


class Store(Collector):
    def collect(self) -> Iterator[Metric]:
        now = timezone.now()

        def age(name: str, about: str, moment: datetime | None) -> Metric:
            return GaugeMetricFamily(name, about, (now - moment).total_seconds() if moment else 0)

        requests = CounterMetricFamily("custodian_requests", "Requests answered.", labels=["door", "status"])
        for door, status, count in Traffic.objects.values_list("door", "status_class").annotate(Sum("requests")):
            requests.add_metric([door, f"{status}xx"], count)
        latency = HistogramMetricFamily("custodian_request_seconds", "Time to the first byte.", labels=["door"])
        for door, seconds in Traffic.objects.values_list("door").annotate(Sum("seconds")):
            counts = accumulate(buckets_since(door, revisions.NEVER))
            latency.add_metric([door], list(zip([*map(str, traffic.BOUNDS), "+Inf"], counts, strict=True)), seconds)
        imports = CounterMetricFamily("custodian_imports", "Files imported, by outcome.", labels=["status"])
        for status in (Import.Status.STORED, Import.Status.REFUSED):
            imports.add_metric([status.value], Import.objects.filter(status=status).count())
        yield from (requests, latency, imports)
        yield GaugeMetricFamily(
            "custodian_imports_waiting",
            "Uploads that wait for a worker.",
            Import.objects.filter(status="waiting").count(),
        )
        yield age(
            "custodian_last_import_age_seconds",
            "Since a file was last stored.",
            Import.objects.filter(status="stored").aggregate(at=Max("finished_at"))["at"],
        )
        owed = Delivery.objects.filter(status=Delivery.Status.PENDING).aggregate(
            count=Count("pk"), oldest=Min("created_at")
        )
        yield GaugeMetricFamily("custodian_outbox_depth", "Deliveries that are owed.", owed["count"])
        yield age("custodian_outbox_age_seconds", "The age of the oldest that is owed.", owed["oldest"])
        yield GaugeMetricFamily(
            "custodian_endpoints_failing",
            "Failing or paused.",
            Endpoint.objects.exclude(failing_since=None, paused_at=None).count(),
        )
        yield age(
            "custodian_sweep_age_seconds",
            "Since a worker last swept the outbox.",
            Cursor.objects.aggregate(at=Max("swept_at"))["at"] or revisions.NEVER,
        )


def page(request: HttpRequest) -> HttpResponse:
    sent = request.headers.get("Authorization", "").encode()
    if not hmac.compare_digest(sent, f"Bearer {settings.CUSTODIAN_METRICS_TOKEN}".encode()):
        said = "Send Authorization: Bearer, with CUSTODIAN_METRICS_TOKEN.\n"
        return HttpResponse(said, status=401, content_type="text/plain", headers={"WWW-Authenticate": "Bearer"})
    return HttpResponse(generate_latest(Store()), content_type=CONTENT_TYPE_LATEST)

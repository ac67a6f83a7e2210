"""The Celery application. Tasks carry ids at most: PostgreSQL holds what is owed, and a lost task is sent again."""

import gc
import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import django
import kombu.exceptions
import redis
from celery import Celery, Task, signals
from celery.exceptions import SecurityWarning

from custodian.runtime import collector, embedded

embedded.attach()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
with collector.loading():
    django.setup()

from django.conf import settings  # noqa: E402
from django.db import InterfaceError, OperationalError, connection  # noqa: E402
from django.utils import timezone  # noqa: E402

from custodian.delivery import (  # noqa: E402
    consumers,
    courier,
    crowd,
    leases,
)
from custodian.demand_response.measurement import measuring  # noqa: E402
from custodian.management import housekeeping  # noqa: E402
from custodian.monitoring import logs, missing_data  # noqa: E402
from custodian.runtime import broker  # noqa: E402
from espi import arrivals  # noqa: E402
from espi.ingest import uploads  # noqa: E402
from espi.models import Import  # noqa: E402
from oauth import consent  # noqa: E402

SWEEP_EVERY = 1.0
_HOURLY = 3600
_COUNT_EVERY = 15
# Seconds of silence after which Redis is taken to have been replaced, and is dialled again.
_SILENCE = 3
log = logging.getLogger(__name__)


class WithDatabase(Task):
    """A task that is queued once at a time, and is dropped if no worker begins it within `waits` seconds.

    A ticket that expires in Redis tells both. Celery's own `expires` sets the sender's clock against the
    worker's, and so drops every task where they differ.
    """

    waits = 10

    def apply_async(self, args: Any = None, kwargs: Any = None, *more: Any, **options: Any) -> Any:
        ticket = self.ticket(args or (), kwargs or {})
        if broker.client().set(ticket, 1, nx=True, ex=self.waits):
            return super().apply_async(args, kwargs, *more, **options)
        return None

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        logs.correlation_id.set("")
        try:
            if self.request.called_directly or broker.client().delete(self.ticket(args, kwargs)):
                self.run(*args, **kwargs)
        except (OperationalError, InterfaceError):
            log.warning("the database is unavailable")
        except (redis.RedisError, kombu.exceptions.OperationalError):
            log.warning("Redis is unavailable")
        finally:
            connection.close()

    def ticket(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> str:
        return broker.prefix() + ":".join(map(str, ["queued", self.name, *args, *kwargs.values()]))


# Celery warns root about pickled tasks. Ours are JSON.
warnings.filterwarnings("ignore", category=SecurityWarning)
app = Celery("custodian", task_cls=WithDatabase, fixups=[])
app.conf.update(
    broker_url=settings.REDIS_URL.replace("unix://", "redis+socket://").replace("?db=", "?virtual_host="),
    broker_transport_options={
        "global_keyprefix": broker.prefix(),
        "socket_keepalive": "unix:" not in settings.REDIS_URL,
        "socket_timeout": _SILENCE,
        "socket_connect_timeout": _SILENCE,
        # No socket timeout covers a worker's wait for its next task; this does.
        "health_check_interval": _SILENCE,
    },
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    task_ignore_result=True,
    worker_enable_remote_control=False,
    worker_prefetch_multiplier=1,
    worker_redirect_stdouts=False,
    beat_schedule={"sweep": {"task": "sweep", "schedule": SWEEP_EVERY}},
)
if settings.REDIS_URL.startswith("rediss:"):
    app.conf.broker_use_ssl = {"ssl_cert_reqs": "required"}


@signals.setup_logging.connect
def keep_our_logging(**kwargs: Any) -> None:
    """Being connected is what stops Celery from setting up its own."""


@signals.worker_ready.connect
def spare_the_collector(**kwargs: Any) -> None:
    """What start-up made stays for good, and need not be walked again and again during a night's deliveries."""
    gc.freeze()


@signals.worker_shutting_down.connect
def finish_and_stop(**kwargs: Any) -> None:
    courier.stopping.set()


@app.task(name="sweep")
def sweep() -> None:
    now = timezone.now()
    consent.expire(at=now)
    consumers.run(now)
    for endpoint_id in leases.due(at=timezone.now(), crowd=False):
        drain.delay(endpoint_id)
    if leases.is_crowd_due(at=timezone.now()):
        serve_crowd.delay()
    if Import.objects.filter(status=Import.Status.WAITING).exists():
        import_uploads.delay()
    if measuring.any_due():
        measure.delay()
    consumers.mark_swept(now)
    if broker.client().set(f"{broker.prefix()}housekeeping", 1, nx=True, ex=_HOURLY):
        keep_house.delay()
    if broker.client().set(f"{broker.prefix()}arrivals", 1, nx=True, ex=_COUNT_EVERY):
        count_arrivals.delay()


@app.task(name="drain")
def drain(endpoint_id: int) -> None:
    courier.drain(endpoint_id)


@app.task(name="serve_crowd")
def serve_crowd() -> None:
    crowd.serve()


@app.task(name="import_uploads")
def import_uploads() -> None:
    uploads.work()


@app.task(name="count_arrivals")
def count_arrivals() -> None:
    now = timezone.now()
    for _ in arrivals.count(arrivals.uncounted(at=now), at=now, gives_way=True):
        if courier.stopping.is_set():
            return
    missing_data.refresh(at=timezone.now())


@app.task(name="measure")
def measure() -> None:
    measuring.work(should_stop=courier.stopping.is_set)


@app.task(name="keep_house", waits=_HOURLY)
def keep_house() -> None:
    housekeeping.run(at=timezone.now())

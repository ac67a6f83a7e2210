"""The channel that turns one notice into a message on the topic of each client that may see it."""

from datetime import datetime
from typing import Any, NamedTuple

from django.conf import settings
from django.utils.translation import gettext_lazy as _

from custodian.delivery import mqtt
from custodian.delivery.channels import Channel, NotOwed
from custodian.delivery.leases import Claim
from custodian.openadr import notices
from custodian.openadr.models import Role, Ven
from custodian.openadr.mqtt import topics
from custodian.openadr.privacy import Asker
from espi import sql
from oauth.models import Application

_NOTE = """
    UPDATE openadr_notice SET published_to = ARRAY(
        SELECT DISTINCT unnest(published_to || string_to_array(%s, ' ')) ORDER BY 1)
    WHERE id = %s"""


class _Listener(NamedTuple):
    client_id: str
    role: str
    version: str
    path: str
    ven_id: str


class ToBroker(Channel):
    """What is owed waits for the broker, however long it is down."""

    transport = mqtt.Mqtt
    steady_retry = 3.0

    def address(self, endpoint: Any) -> str:
        return settings.MQTT.address if settings.MQTT else ""

    def check(self, job: Claim, *, at: datetime) -> None:
        if not settings.MQTT:
            raise NotOwed("there is no longer a broker")

    def sign(self, job: Claim, message: Any, *, at: datetime) -> dict[str, str]:
        return {}


class Publisher(ToBroker):
    label = _("MQTT broker")
    topics = notices.TOPICS

    def build(self, job: Claim, *, at: datetime) -> list[mqtt.Publication]:
        telling = notices.Telling(job.details["notice"])
        viewers = _viewers(telling, job.details["first"], job.details["last"])
        clients = sorted(set(viewers.values()))
        seen = dict(zip(clients, telling.sights([Asker(each) for each in clients]), strict=True))
        publications = []
        told = set()
        for listener, viewer in viewers.items():
            if sight := seen[viewer]:
                topic = topics.name(listener.client_id, listener.version, listener.path, telling.operation)
                publications.append(mqtt.Publication(topic, telling.body(sight, listener.version)))
                told.add(listener.client_id)
        if not publications:
            raise NotOwed("no client that listens may see it")
        sql.rows(_NOTE, " ".join(told), telling.notice.pk)
        return publications


def _viewers(telling: notices.Telling, first: int, last: int) -> dict[_Listener, str]:
    """Whose sight each listener gets: its own, but business logic that listens in on a ven gets that ven's."""
    barred = (Application.Status.ON_HOLD, Application.Status.REVOKED)
    asking = topics.listeners(telling.kind.object_type, telling.document, telling.notice.program_id)
    asking = asking.filter(pk__range=(first, last)).exclude(application__status__in=barred).order_by("pk")
    rows = asking.values_list("application_id", "application__role", "version", "path", "ven_id")
    viewers = {listener: listener.client_id for listener in map(_Listener._make, rows)}
    if not telling.kind.is_owned:
        watchers = [each for each in viewers if each.ven_id and each.role == Role.BL]
        owners = dict(Ven.objects.filter(pk__in=[each.ven_id for each in watchers]).values_list("pk", "owner"))
        for each in watchers:
            if each.ven_id in owners:
                viewers[each] = owners[each.ven_id]
            else:
                del viewers[each]
    return viewers

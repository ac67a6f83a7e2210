"""This door's paths. Each version has its own beneath its prefix."""

from collections.abc import Iterable

from django.urls import URLPattern, include, path

from custodian.openadr import auth, kinds, views
from custodian.openadr.kinds import KINDS, Kind
from custodian.openadr.mqtt import views as notifiers
from custodian.openadr.v301 import brokers
from custodian.openadr.v301.version import EARLIER
from custodian.openadr.versions import CURRENT, Version


def for_objects(version: Version, kinds: Iterable[Kind], beneath: str = "") -> list[URLPattern]:
    """`beneath` may name a parent by its filter, as in `vens/<venID>/`."""
    patterns = []
    for kind in kinds:
        given = {"version": version, "kind": kind}
        patterns.append(path(f"{beneath}{kind.collection}", views.collection, given))
        patterns.append(path(f"{beneath}{kind.collection}/<object_id>", views.member, given))
    return patterns


def for_tokens(version: Version) -> list[URLPattern]:
    return [
        path("auth/server", auth.server, {"version": version}),
        path("auth/token", auth.token, {"version": version}),
    ]


def _earlier() -> list[URLPattern]:
    return [
        *for_objects(EARLIER, [kind for kind in KINDS.values() if kind is not kinds.RESOURCE]),
        *for_objects(EARLIER, [kinds.RESOURCE], beneath="vens/<venID>/"),
        *for_tokens(EARLIER),
        *brokers.routes(),
    ]


urlpatterns = [
    path(
        CURRENT.prefix,
        include([*for_objects(CURRENT, KINDS.values()), *for_tokens(CURRENT), *notifiers.routes(CURRENT)]),
    ),
    path(EARLIER.prefix, include(_earlier())),
]

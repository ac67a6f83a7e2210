"""This door's paths. A resource's href may have any form, so it is tried last."""

from django.urls import path

from custodian.ocf import views
from custodian.ocf.protocol import ROOT

_DEVICE = f"{ROOT}/<device_id>"
_RESOURCE = f"{_DEVICE}/<path:href>"

urlpatterns = [
    *(path(f"{level}/subscriptions", views.subscribe) for level in (ROOT, _DEVICE, _RESOURCE)),
    *(path(f"{level}/subscriptions/<subscription_id>", views.unsubscribe) for level in (ROOT, _DEVICE, _RESOURCE)),
    path(ROOT, views.all_devices),
    path(_DEVICE, views.one_device),
    path(_RESOURCE, views.one_resource),
]

from django.contrib import admin
from django.urls import include, path

from custodian import branding
from custodian.api import routes
from custodian.monitoring import health, metrics, status

urlpatterns = [
    *routes.urlpatterns,
    path("", include("custodian.portal.urls")),
    path("developers/", include("custodian.console.urls")),
    path("admin/", admin.site.urls),
    path("status/", status.page, name="status"),
    path("health/live", health.live),
    path("health/ready", health.ready),
    path("metrics", metrics.page),
    path("brand.css", branding.colour, name="brand"),
    path("logo", branding.logo, name="logo"),
]

handler400 = "custodian.errors.bad_request"
handler403 = "custodian.errors.forbidden"
handler404 = "custodian.errors.not_found"
handler500 = "custodian.errors.server_error"

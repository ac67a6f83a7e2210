from django.contrib import admin
from django.urls import include, path

from custodian.api import routes
from custodian.monitoring import health, metrics, status
from custodian.ocf import routes as ocf
from custodian.openadr import routes as openadr
from custodian.web import branding, oauth_endpoints

urlpatterns = [
    *routes.urlpatterns,
    *openadr.urlpatterns,
    *ocf.urlpatterns,
    path("oauth/token", oauth_endpoints.token),
    path("oauth/revoke", oauth_endpoints.revoke),
    path(".well-known/oauth-authorization-server", oauth_endpoints.metadata),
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

handler400 = "custodian.web.errors.bad_request"
handler403 = "custodian.web.errors.forbidden"
handler404 = "custodian.web.errors.not_found"
handler500 = "custodian.web.errors.server_error"

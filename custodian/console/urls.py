from django.urls import include, path

from custodian.console import activity, applications, credentials, deliveries, joining, openadr

_OF_APPLICATION = [
    path("", applications.overview, name="application"),
    path("edit/", applications.edit, name="edit_application"),
    path("submit/", applications.submit, name="submit_application"),
    path("delete/", applications.delete, name="delete_application"),
    path("rotate/<which>/", credentials.rotate, name="rotate_secret"),
    path("sandbox/<scenario>/", credentials.sandbox_token, name="sandbox_token"),
    path("activity/", activity.activity, name="application_activity"),
    path("activity/<public_id>/tokens/", activity.collect, name="collect_tokens"),
    path("deliveries/", deliveries.deliveries, name="application_deliveries"),
    path("deliveries/<name>/<action>/", deliveries.operate, name="operate"),
    path("openadr/", openadr.page, name="application_openadr"),
    path("openadr/secret/", openadr.replace_secret, name="replace_ven_secret"),
]
urlpatterns = [
    path("", joining.home, name="developers"),
    path("new/", joining.new, name="new_application"),
    path("claim/", joining.claim, name="claim_application"),
    path("reference/openadr/", openadr.reference, name="openadr_reference"),
    path("reference/openadr.json", openadr.description, name="openadr_openapi"),
    path("applications/<client_id>/", include(_OF_APPLICATION)),
]

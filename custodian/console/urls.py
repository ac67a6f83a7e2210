from django.urls import include, path

from custodian.console import views

_OF_APPLICATION = [
    path("", views.overview, name="application"),
    path("edit/", views.edit, name="edit_application"),
    path("submit/", views.submit, name="submit_application"),
    path("delete/", views.delete, name="delete_application"),
    path("rotate/<which>/", views.rotate, name="rotate_secret"),
    path("sandbox/<scenario>/", views.sandbox_token, name="sandbox_token"),
    path("activity/", views.activity, name="application_activity"),
    path("activity/<public_id>/tokens/", views.collect, name="collect_tokens"),
    path("deliveries/", views.deliveries, name="application_deliveries"),
    path("deliveries/<name>/<action>/", views.operate, name="operate"),
]
urlpatterns = [
    path("", views.home, name="developers"),
    path("new/", views.new, name="new_application"),
    path("claim/", views.claim, name="claim_application"),
    path("applications/<client_id>/", include(_OF_APPLICATION)),
]

from django.db import connection
from django.http import HttpRequest, HttpResponse
from django.urls import path

from custodian import urls
from espi.atom.links import ROOT


def bare(request: HttpRequest) -> HttpResponse:
    with connection.cursor() as cursor:
        cursor.execute("SELECT at FROM espi_clock")
        return HttpResponse(str(cursor.fetchone()))


urlpatterns = [
    # It counts as a customer's page, so a language is chosen for it.
    path("bare", bare),
    # No language is chosen for this one.
    path(".well-known/bare", bare),
    # And this one passes by the pages' middleware, as a poll does.
    path(f"{ROOT}bare", bare),
    *urls.urlpatterns,
]

from django.db import connection
from django.http import HttpRequest, HttpResponse
from django.urls import path

from custodian import urls


def bare(request: HttpRequest) -> HttpResponse:
    with connection.cursor() as cursor:
        cursor.execute("SELECT at FROM espi_clock")
        return HttpResponse(str(cursor.fetchone()))


# The first counts as a customer's page, so a language is chosen for it. For the second none is, as for a poll.
urlpatterns = [path("bare", bare), path(".well-known/bare", bare), *urls.urlpatterns]

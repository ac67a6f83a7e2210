from django.db import connection
from django.http import HttpRequest, HttpResponse
from django.urls import path

from custodian import urls


def bare(request: HttpRequest) -> HttpResponse:
    with connection.cursor() as cursor:
        cursor.execute("SELECT at FROM espi_clock")
        return HttpResponse(str(cursor.fetchone()))


urlpatterns = [path("bare", bare), *urls.urlpatterns]

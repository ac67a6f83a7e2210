"""The utility's name, logo and colour."""

import mimetypes
from pathlib import Path
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.views.decorators.cache import cache_control


def context(request: HttpRequest | None = None) -> dict[str, Any]:
    return {
        "utility": {
            "name": settings.CUSTODIAN_UTILITY_NAME,
            "url": settings.CUSTODIAN_BASE_URL,
            "privacy_url": settings.CUSTODIAN_PRIVACY_URL,
            "terms_url": settings.CUSTODIAN_TERMS_URL,
            "has_sso": bool(settings.SOCIALACCOUNT_PROVIDERS["openid_connect"]["APPS"]),
        }
    }


@cache_control(max_age=600)
def colour(request: HttpRequest) -> HttpResponse:
    return HttpResponse(f":root{{--brand:{settings.CUSTODIAN_COLOUR}}}\n", content_type="text/css")


@cache_control(max_age=600)
def logo(request: HttpRequest) -> HttpResponse:
    path = Path(settings.CUSTODIAN_LOGO or Path(__file__).parents[1] / "static/custodian/logo.svg")
    return HttpResponse(path.read_bytes(), content_type=mimetypes.guess_type(path)[0])

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any

from django.conf import settings
from django.contrib import admin
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext_lazy as _

_PAGES = ("applications", "customers", "imports", "profiles", "deliveries", "logins")
_OPENADR_PAGES = ("openadr.programs", "openadr.events", "openadr.clients", "openadr.holidays")


class StaffSite(admin.AdminSite):
    site_header = site_title = settings.CUSTODIAN_UTILITY_NAME
    index_title = _("Green Button staff")
    index_template = "staff/index.html"

    def login(self, request: Any, extra_context: Any = None) -> HttpResponse:
        """There is one sign-in, with its limits and its second factor. This page only leads there."""
        if request.user.is_authenticated and not self.has_permission(request):
            raise PermissionDenied
        return redirect_to_login(request.GET.get("next") or "/admin/")

    def password_change(self, request: Any, extra_context: Any = None) -> Any:
        return redirect("account_change_password")

    def admin_view(self, view: Callable[..., Any], cacheable: bool = False) -> Any:
        from custodian.staff import second_factor

        @wraps(view)
        def with_second_factor(request: Any, *args: Any, **kwargs: Any) -> Any:
            return second_factor.demand(request) or view(request, *args, **kwargs)

        return super().admin_view(with_second_factor, cacheable)

    def get_urls(self) -> list[Any]:
        from custodian.staff import arrivals, report

        # They register themselves. Commands and workers, which never ask for routes, start sooner without them.
        for name in (*_PAGES, *_OPENADR_PAGES):
            import_module(f"custodian.staff.{name}")
        return [
            path("arrivals/", self.admin_view(arrivals.page), name="arrivals"),
            path("report/", self.admin_view(report.page), name="report"),
            *super().get_urls(),
        ]

    def index(self, request: Any, extra_context: Any = None) -> Any:
        from custodian.staff.home import page

        return super().index(request, page.context(request.user) | (extra_context or {}))

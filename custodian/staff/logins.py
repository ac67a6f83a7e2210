"""Logins and their roles, for administrators."""

from typing import Any

from django.contrib import admin
from django.contrib.auth.admin import UserAdmin
from django.contrib.auth.models import Group, User

from custodian.staff.records import FirstPages

# Importing UserAdmin registered these. The roles are defined in code.
admin.site.unregister([User, Group])


@admin.register(User)
class LoginAdmin(UserAdmin):
    paginator = FirstPages
    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER
    list_display = ("username", "email", "is_staff", "is_active")
    search_fields = ("username__exact", "email__iexact")
    fieldsets = (
        (None, {"fields": ("username", "password", "email", "is_active", "is_staff", "is_superuser", "groups")}),
    )

    def has_delete_permission(self, request: Any, obj: Any = None) -> bool:
        """Its name stands in the audit records. Deactivate it, or use erase_customer."""
        return False

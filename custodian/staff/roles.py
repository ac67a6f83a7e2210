"""The staff roles, each with only what its work needs."""

from typing import Any

from django.apps import apps
from django.contrib.auth.management import create_permissions
from django.contrib.auth.models import Group, Permission

from espi import sql

ROLES = {
    "reviewer": ("view_application", "review_application", "view_applicationevent", "view_traffic"),
    "support": (
        *("view_retailcustomer", "view_authorization", "add_authorization", "change_authorization"),
        *("view_authorizationevent", "view_disclosure"),
    ),
    "data operator": (
        "view_import",
        "add_import",
        *("view_importprofile", "add_importprofile", "change_importprofile", "delete_importprofile"),
        "view_usagepoint",
        "view_endpoint",
        "view_delivery",
        "operate_endpoint",
    ),
    "program manager": (
        *("view_program", "add_program", "change_program"),
        *("view_event", "add_event", "change_event"),
        *("view_client", "add_client", "change_client", "change_ven"),
        *("view_holiday", "add_holiday", "delete_holiday"),
    ),
}
_APPS = ("espi", "oauth", "custodian", "delivery", "openadr", "demand_response")
_MADE = "SELECT coalesce(string_agg(codename, ' '), '') FROM auth_permission WHERE EXISTS (SELECT FROM auth_group)"


def are_made() -> bool:
    """Told by the permissions, which are made with them: a utility may have changed the roles since."""
    named = {codename for codenames in ROLES.values() for codename in codenames}
    return named <= set(sql.value(_MADE).split())


def create(**kwargs: Any) -> None:
    for label in _APPS:
        create_permissions(apps.get_app_config(label), verbosity=0)
    for name, codenames in ROLES.items():
        permissions = Permission.objects.filter(codename__in=codenames, content_type__app_label__in=_APPS)
        Group.objects.get_or_create(name=name)[0].permissions.add(*permissions)

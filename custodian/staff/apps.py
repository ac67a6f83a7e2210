from importlib import import_module

from django.contrib.admin.apps import SimpleAdminConfig


class StaffConfig(SimpleAdminConfig):
    """Discovers nothing: the libraries' own admin pages would edit tokens and applications behind our operations."""

    default_site = "custodian.staff.site.StaffSite"

    def ready(self) -> None:
        super().ready()
        of_openadr = ("openadr.programs", "openadr.events", "openadr.clients", "openadr.holidays")
        for name in ("applications", "customers", "imports", "profiles", "deliveries", "logins", *of_openadr):
            import_module(f"custodian.staff.{name}")

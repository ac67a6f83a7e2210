from django.contrib.admin.apps import SimpleAdminConfig


class StaffConfig(SimpleAdminConfig):
    """Discovers nothing: the libraries' own admin pages would edit tokens and applications behind our operations."""

    default_site = "custodian.staff.site.StaffSite"

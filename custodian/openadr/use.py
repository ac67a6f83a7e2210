"""Whether the utility uses this door. Until it does, no page mentions it."""

from django.contrib.auth.models import User

from custodian.openadr.models import Client, Program, Role


def has_begun() -> bool:
    """Once it has a client, a program, or someone whose role it is to make them."""
    return (
        Client.objects.exclude(application__role=Role.SANDBOX_VEN).exists()
        or Program.objects.filter(sandbox=False).exists()
        or User.objects.filter(groups__permissions__content_type__app_label=Program._meta.app_label).exists()
    )

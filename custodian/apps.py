from django.apps import AppConfig
from django.db.models.signals import post_migrate


class CustodianConfig(AppConfig):
    name = "custodian"

    def ready(self) -> None:
        from custodian.portal import traces
        from custodian.staff import roles
        from oauth import erasure

        post_migrate.connect(roles.create, sender=self)
        erasure.erasing.connect(traces.forget)

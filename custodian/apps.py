from django.apps import AppConfig
from django.db.models.signals import post_migrate


class CustodianConfig(AppConfig):
    name = "custodian"

    def ready(self) -> None:
        from custodian.staff import roles

        post_migrate.connect(roles.create, sender=self)

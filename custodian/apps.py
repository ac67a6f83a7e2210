from django.apps import AppConfig
from django.db.models.signals import post_migrate


class CustodianConfig(AppConfig):
    name = "custodian"

    def ready(self) -> None:
        from custodian.portal import traces
        from custodian.staff import roles
        from espi.ingest.store.joins import joining
        from oauth import erasure, joins

        post_migrate.connect(roles.create, sender=self)
        erasure.erasing.connect(traces.forget)
        joining.connect(joins.wait_for_amendments, sender="espi.CustomerAgreement")
        joining.connect(joins.follow_the_usage_point, sender="espi.UsagePoint")

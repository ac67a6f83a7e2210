from django.apps import AppConfig


class OcfConfig(AppConfig):
    name = "custodian.ocf"
    verbose_name = "OCF"

    def ready(self) -> None:
        from custodian.ocf import joins, watch
        from espi.ingest.store.joins import joining
        from oauth import erasure

        erasure.erasing.connect(watch.forget)
        joining.connect(joins.follow, sender="espi.UsagePoint")

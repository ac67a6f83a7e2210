from django.apps import AppConfig


class OcfConfig(AppConfig):
    name = "custodian.ocf"
    verbose_name = "OCF"

    def ready(self) -> None:
        from custodian.ocf import watch
        from oauth import erasure

        erasure.erasing.connect(watch.forget)

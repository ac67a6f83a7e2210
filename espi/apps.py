from django.apps import AppConfig
from django.utils.translation import gettext_lazy as _


class EspiConfig(AppConfig):
    name = "espi"
    verbose_name = _("Customers and meter data")

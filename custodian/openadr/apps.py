from django.apps import AppConfig


class OpenAdrConfig(AppConfig):
    name = "custodian.openadr"
    verbose_name = "OpenADR"

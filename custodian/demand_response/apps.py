from django.apps import AppConfig


class DemandResponseConfig(AppConfig):
    name = "custodian.demand_response"
    verbose_name = "Demand response"

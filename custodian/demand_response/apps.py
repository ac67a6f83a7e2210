from django.apps import AppConfig


class DemandResponseConfig(AppConfig):
    name = "custodian.demand_response"
    verbose_name = "Demand response"

    def ready(self) -> None:
        from custodian.demand_response import endings, joins

        endings.connect()
        joins.connect()

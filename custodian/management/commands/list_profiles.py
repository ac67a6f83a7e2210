from typing import Any

from custodian.management import base
from espi.ingest.options import as_arguments
from espi.models import ImportProfile


class Command(base.Command):
    help = "Lists the saved options of imports."

    def handle(self, *args: Any, **given: Any) -> None:
        saved = dict(ImportProfile.objects.order_by("name").values_list("name", "options"))
        if self.as_json:
            self.say(saved)
        elif saved:
            self.say({name: as_arguments(options) for name, options in saved.items()})
        else:
            self.stdout.write("There are no profiles; save_profile saves one.")

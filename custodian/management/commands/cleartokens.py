from typing import Any

from django.utils import timezone

from custodian.management import base
from oauth import tokens


# In place of the toolkit's command of this name, which would take our refresh tokens for orphans and lose consents.
class Command(base.Command):
    help = "Deletes expired codes and tokens. The scheduler does this each hour."

    def handle(self, *args: Any, **options: Any) -> None:
        self.say({"deleted": tokens.clear_expired(at=timezone.now())})

from typing import Any

from custodian.management import base
from espi import revisions
from espi.atom.writer import timestamp


class Command(base.Command):
    help = "After PostgreSQL itself was taken back in time: has third parties read again what they may have lost."

    def handle(self, *args: Any, **options: Any) -> None:
        revisions.restored()
        self.say({"restored_at": timestamp(revisions.horizon() - revisions.TICK)})

from typing import Any

from django.conf import settings
from django.core.management import CommandParser

from custodian import cli
from custodian.delivery import mqtt, sender
from custodian.management import base
from custodian.runtime import startup, supervisor


class Command(base.Command):
    help = "Migrates, then runs gunicorn, a Celery worker, beat and any embedded MQTT broker until stopped."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--bind", default=cli.DEFAULT_BIND, metavar="HOST:PORT")
        parser.add_argument("--only", choices=[*supervisor.ROLES, supervisor.MQTT], help="Run just one of them.")

    def handle(self, *args: Any, **options: Any) -> None:
        roles = [options["only"]] if options["only"] else supervisor.all_roles()
        serves_web = "web" in roles
        host, port = cli.address(options["bind"])
        startup.check_exposure(host if serves_web else "127.0.0.1")
        startup.check_key()
        sender.check_certificates()

        def announce() -> None:
            facts = {"running": ", ".join(roles)}
            if serves_web:
                facts["address"] = settings.CUSTODIAN_BASE_URL
            if supervisor.MQTT in roles:
                facts["mqtt"] = mqtt.configured().public_url
            self.say(facts)
            self.stdout.flush()

        supervisor.run(roles, supervisor.listen(host, port) if serves_web else None, announce)

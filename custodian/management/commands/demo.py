import shlex
from typing import Any

from django.conf import settings
from django.core.management import CommandParser

from custodian import cli
from custodian.management import base
from custodian.runtime import home, startup, supervisor
from custodian.samples import demo

WELCOME = """
The demo is running at {address}   (Ctrl-C stops it)

Sign in with the password {password} as
  solar       a home with solar panels and two years of readings; what it saved in an event is under Programs
  household   a home with gas and water
  bakery      a small business with demand charges
  developer   a third party, at {address}/developers/
  staff       the utility, at {address}/admin/
  manager     its program manager, who sends prices and events to devices, at {address}/admin/

Fetch the solar home's first readings of yesterday, as a third party:
  curl -s -H 'Authorization: Bearer {access_token}' '{sample_url}' | cut -d, -f4-8 | head
Without the part from "?" on, that address is the whole Green Button feed: two years, about 27 MB.

Or go through consent in your browser, with the example client:
  python3 examples/third_party.py {address} {client_id} {client_secret}

Fetch today's hourly prices over OpenADR, which needs no token:
  curl -s '{prices_url}' | python3 -c "{print_prices}"
Or be a thermostat, which sees the evening event too, and reports on it:
  python3 examples/ven.py {vtn_url} {ven_client_id} {ven_client_secret}
Business logic signs in there as {bl_client_id} with the secret {bl_client_secret}

Mail is written to {mail}
Other commands reach this data with CUSTODIAN_HOME={home}
"""
_PRINT_PRICES = (
    "import json,sys; [print(i['intervalPeriod']['start'], *i['payloads'][0]['values'], 'USD/kWh') "
    "for i in json.load(sys.stdin)[0]['intervals']]"
)


class Command(base.Command):
    help = "Serves, with sample customers and a sample third party, in a home of its own."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--bind", default=cli.DEFAULT_BIND, metavar="HOST:PORT")

    def handle(self, *args: Any, **options: Any) -> None:
        host, port = cli.address(options["bind"])
        listener = supervisor.listen(host, port)
        startup.check_key()
        facts = demo.prepare() | {"address": settings.CUSTODIAN_BASE_URL}
        facts["sample_url"] = demo.yesterday_as_csv(facts["resourceURI"])
        facts |= {"mail": str(home.folder("mail")), "home": shlex.quote(str(home.location()))}

        def announce() -> None:
            demo.first_requests(listener.getsockname(), facts)
            if self.as_json:
                self.say(facts)
            else:
                self.stdout.write(WELCOME.format(**facts, print_prices=_PRINT_PRICES))
            self.stdout.flush()

        supervisor.run(supervisor.all_roles(), listener, announce)

import csv
import hashlib
import io
import json

import pytest
from django.core.management import CommandError, call_command
from django.db import connection

from tests.support.world import App, Client

SOLAR = {
    "client_id": "solar",
    "client_name": "Solar Quotes",
    "client_secret": "hunter2",
    "redirect_uri": "https://solar.example/back",
    "account": "A1",
    "meter": "M1",
    "scope": "FB=1_3_4_5_15",
    "granted": "2024-03-01T10:00:00Z",
    "expires": "",
    "subscription_id": "7",
    "refresh_token": "refresh-one",
}
HEAT = {
    "client_id": "heat.co",
    "client_name": "Heat Pumps",
    "client_secret": "open+sesame%21",
    "redirect_uri": "https://heat.example/back",
}
GAS = {"meter": "G1"}
BOB = {"account": "A2", "meter": "M2", "subscription_id": "8", "refresh_token": "refresh-two"}


def dump():
    """All that the database holds."""
    with connection.cursor() as cursor:
        tables = connection.introspection.table_names()
        cursor.execute(" UNION ALL ".join(f"SELECT t::text FROM {name} t" for name in tables) + " ORDER BY 1")
        return "\n".join(row for (row,) in cursor.fetchall())


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


def table(*changes):
    """A row for each change to Alice's consent with Solar Quotes."""
    rows = [SOLAR | each for each in changes or [{}]]
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: None for row in rows for name in row}))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def app_of(row=SOLAR, **changes):
    return App({"signing_secret": "", "registration_access_token": ""} | row | changes)


def refresh(token="refresh-one", row=SOLAR, **changes):
    return app_of(row, **changes).token(grant_type="refresh_token", refresh_token=token)


def holder(token="refresh-one", row=SOLAR):
    return app_of(row).client(grant_type="refresh_token", refresh_token=token)


class Switch:
    def __init__(self, world):
        self.world = world

    def fill(self):
        self.world.roster(
            "A1,M1,electricity,alice@example.com",
            "A1,G1,gas,alice@example.com",
            "A2,M2,electricity,bob@example.com",
            header="account,meter,commodity,email",
        )
        self.read("M1", "2023-01-01", "2024-02-20", "2024-06-01")
        self.read("M2", "2024-06-01")

    def read(self, meter, *days):
        rows = [f"{meter},{day}T12:00:00Z,3600,1,kWh" for day in days]
        self.world.load("\n".join(["meter,start,duration,value,unit", *rows]))

    def run(self, content, *options):
        """All that it printed, and the cause of a refusal."""
        out = io.StringIO()
        try:
            call_command("import_consents", str(self.world.file(content, "old.csv")), *options, stdout=out, stderr=out)
        except CommandError as error:
            return out.getvalue(), str(error)
        return out.getvalue(), ""

    def load(self, content, *options):
        printed, cause = self.run(content, "--json", *options)
        assert not cause
        return json.loads(printed)

    def refusal(self, content, *options):
        printed, cause = self.run(content, *options)
        assert cause, printed
        return printed + cause


def days_of(client: Client):
    """The days of its readings."""
    return sorted(row["start"][:10] for row in csv.DictReader(io.StringIO(client.get(format="csv").text)))


@pytest.fixture
def switch(world):
    made = Switch(world)
    made.fill()
    return made

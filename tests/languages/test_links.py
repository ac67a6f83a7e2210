"""A link in a mail opens in the mail's language."""

import re

import pytest
from django.core import mail

from tests.delivery.conftest import deliver
from tests.languages.conftest import language_of, reader


@pytest.mark.parametrize(("accepted", "shown"), [("en-US", "fr"), ("es", "es")])
def test_a_browser_outweighs_the_roster_unless_it_asks_for_english(world, accepted, shown):
    world.roster("A1,M1,alice@example.com,fr", header="account,meter,email,language")
    world.app().on_paper("A1", "FB=51_54")
    deliver()
    [link] = re.findall(r"http\S+/r/\S+", mail.outbox[-1].body)
    assert language_of(reader(accepted).open(link)) == shown

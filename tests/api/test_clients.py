"""Clients that we did not write, and the commands in our guide."""

import re
import subprocess

from authlib.integrations.requests_client import OAuth2Session

from tests.conftest import program
from tests.support.documents import usage
from tests.support.feeds import ROOT, Feed
from tests.support.tls import pgesmd
from tests.support.world import CALLBACK, Browser, query_of, url


def test_authlib_runs_the_code_flow_with_pkce_and_refreshes(world):
    world.customer("alice", usage([1, 2]))
    app, browser, verifier = world.app(), Browser("alice"), "v" * 50
    session = OAuth2Session(app.id, app.secret, scope="FB=4_5_15", redirect_uri=CALLBACK, code_challenge_method="S256")
    link, state = session.create_authorization_url(url("/oauth/authorize"), code_verifier=verifier)
    back = browser.submit(browser.open(link), allow="1").headers["Location"]
    session.fetch_token(url("/oauth/token"), authorization_response=back, state=state, code_verifier=verifier)
    token = session.refresh_token(url("/oauth/token"))
    assert Feed(session.get(token["resourceURI"]).content).values == [1, 2]


def test_pgesmd_gets_a_token_and_the_service_status(world, server):
    client = pgesmd(world.app(), server, world.folder)
    assert client.get_token()
    assert client.get_service_status()


def test_the_guide_takes_a_developer_from_nothing_to_a_feed(world, server):
    program("curl")
    register, fetch, refresh = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/third-parties.md").read_text(), re.S)
    with subprocess.Popen(
        ["bash", "-ec", f"BASE={server}\n{register}read CODE\n{fetch}{refresh}"],
        cwd=world.folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as shell:
        token, link = (shell.stdout.readline().strip() for _ in range(2))
        browser = Browser(world.customer("developer"))
        assert browser.submit(browser.open("/developers/claim/"), token=token).status_code == 302
        said, _ = shell.communicate(query_of(browser.submit(browser.open(link), allow="1"))["code"] + "\n")
    assert (shell.returncode, "access_token" in said) == (0, True)
    readings = Feed((world.folder / "feed.xml").read_bytes()).readings
    assert len(readings) == len((world.folder / "readings.csv").read_text().splitlines()) - 1 > 1000

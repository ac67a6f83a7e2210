import gc
import os
import shutil
import threading

import pytest
from django.conf import settings
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from django.db import connection
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis

from custodian.monitoring import traffic
from custodian.runtime import collector, startup
from tests.support import store
from tests.support.receiver import Receiver
from tests.support.world import World

hypothesis.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
hypothesis.load_profile("seeded")
# Python would look for cycles after every 700 new objects.
gc.set_threshold(20_000)


def pytest_collection_modifyitems(items):
    """Workers steal from the end of each other's lists. A module split between two would fill its store twice."""
    items.sort(key=lambda item: not {"released", "damaged"} & set(item.fixturenames))


@pytest.fixture(scope="session")
def database(django_test_environment, django_db_blocker):
    """A real database whose commits are real, so that other threads and processes see them."""
    with django_db_blocker.unblock():
        name = connection.settings_dict["NAME"]
        store.create_database()
        with collector.loading():
            startup.migrate()
        yield
        store.drop_database(name)


@pytest.fixture(autouse=True)
def empty_store(database):
    traffic.flush()
    store.clear()


class Handler(WSGIRequestHandler):
    disable_nagle_algorithm = True


@pytest.fixture(scope="session", autouse=True)
def server(database):
    with ThreadedWSGIServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.set_app(get_wsgi_application())
        settings.CUSTODIAN_BASE_URL = f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield settings.CUSTODIAN_BASE_URL
        httpd.shutdown()


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def program(name):
    """CI installs these, so there a missing one is a failure."""
    if not (path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


@pytest.fixture(scope="session")
def chromium():
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    # No name resolves, so a page that reached for another host would fail.
    quiet += ["--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    # This replaces Playwright's own list, so it names again what would use the network.
    networked = "MediaRouter,DialMediaRouteProvider,OptimizationHints,NetworkTimeServiceQuerying,PreconnectToSearch"
    steadier = "HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,PaintHolding,AimEnabled,DestroyProfileOnBrowserClose"
    # Each window would start processes for a toolbar that nobody sees.
    unseen = "SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI"
    quiet += ["--disable-gpu", f"--disable-features={networked},{steadier},{unseen}"]
    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def new_page(chromium, server):
    contexts, complaints = [], []

    def open_one(width=1280):
        contexts.append(chromium.new_context(base_url=server, viewport={"width": width, "height": 900}))
        page = contexts[-1].new_page()
        page.set_default_timeout(15_000)
        page.on("console", lambda said: "Content Security Policy" in said.text and complaints.append(said.text))
        page.on(
            "request", lambda asked: asked.url.startswith(("http://127.0.0.1", "data:")) or complaints.append(asked.url)
        )
        return page

    yield open_one
    for context in contexts:
        context.close()
    assert not complaints

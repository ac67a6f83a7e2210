"""The embedded services, and the demo as a newcomer meets it."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
import zipfile
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pytest
import redis
import requests
from django.db import transaction
from greenbutton_objects import parse

from espi import revisions
from tests.support import sessions
from tests.support.documents import T0, nightly
from tests.support.feeds import ROOT, Feed
from tests.support.processes import CUSTODIAN, Server, on_its_own, on_our_store, processes_with, run, run_json
from tests.support.receiver import wait_for
from tests.support.world import Browser, Client

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these look at processes through /proc")


def service_ids(home):
    return [int((home / f"run/{name}.lock").read_text()) for name in ("postgresql", "valkey", "watchdog")]


def are_gone(ids):
    return not any(Path(f"/proc/{pid}/cmdline").exists() and Path(f"/proc/{pid}/cmdline").read_bytes() for pid in ids)


def test_commands_share_the_services_in_a_deep_private_folder_and_leave_nothing(tmp_path):
    above = tmp_path / ("deep" * 30) / "private folder"
    above.mkdir(mode=0o700, parents=True)
    home, accounts = above / "home", Path("/etc/passwd").read_text()
    environment = on_its_own(home)
    with ThreadPoolExecutor(3) as pool:
        assert (
            len({each["id"] for each in pool.map(lambda name: run_json(environment, "add_customer", name), "abc")}) == 3
        )
    assert are_gone(service_ids(home))

    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        with Server(environment, tmp_path, "--only", "scheduler") as serving:
            ids = service_ids(home)
            assert b"--listen_addresses=\0" in Path(f"/proc/{ids[0]}/cmdline").read_bytes()
            assert redis.Redis(unix_socket_path=str((home / "run/scratch/valkey/socket").resolve())).config_get(
                "port"
            ) == {"port": "0"}
            serving.process.send_signal(ending)
            serving.process.wait()
            wait_for(lambda: are_gone(ids) and not processes_with(str(home), "environ"))  # noqa: B023

    with Server(environment, tmp_path, "--only", "scheduler") as serving:
        for pid in (serving.process.pid, *reversed(service_ids(home))):
            os.kill(pid, signal.SIGKILL)
    assert "is taken" in run(environment, "add_customer", "a", check=False).stderr
    assert (above.stat().st_mode & 0o777, Path("/etc/passwd").read_text()) == (0o700, accounts)
    assert {path.stat().st_mode & 0o077 for path in (home, *(home / "keys").iterdir())} == {0}


def test_a_killed_import_leaves_nothing_and_running_it_again_completes_it(world):
    world.customer()
    path = world.file(nightly(*((f"M{meter}", T0, 900, meter, "Wh") for meter in range(50))))
    with transaction.atomic():
        # Holding the clock stops the import when it has written everything, and not yet committed.
        revisions.tick()
        importing = subprocess.Popen([*CUSTODIAN, "import_data", path, "--customer", "alice"], env=on_our_store())
        wait_for(sessions.waiting_for_us)
        importing.kill()
        importing.wait()
    assert world.export().entries == []
    assert (
        run_json(on_our_store(), "import_data", path, "--customer", "alice")["added"]
        == len(world.export().readings)
        == 50
    )


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path, settings):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    [packages] = (tmp_path / "venv").glob("lib/*/site-packages")
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(packages)
    # The dependencies, without the link to the checkout that lies among them.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = str(tmp_path / "venv/bin/python")
    assert str(packages) in subprocess.check_output(
        [python, "-c", "import espi.atom.schema as s; print(s.FOLDER)"], cwd=tmp_path, text=True
    )

    with Server(on_its_own(tmp_path / "home"), tmp_path, program=[python, "-m", "custodian"], name="demo") as demo:
        said, settings.CUSTODIAN_BASE_URL = demo.said, demo.address
        feed = Client(said["access_token"], said).feed()
        assert len(feed.readings) >= 2 * 70_000
        assert len(feed.named("UsageSummary")) >= 23
        (tmp_path / "feed.xml").write_bytes(feed.body)
        parsed = parse.parse_feed(str(tmp_path / "feed.xml"))
        assert (
            sum(each.value for point in parsed for series in point.meterReadings for each in series.intervalReadings)
            == feed.total()
        )
        assert requests.get(f"{demo.address}/static/custodian/site.css").status_code == 200

        for language, words in (("fr", "Mot de passe oublié"), ("es", "¿No tiene cuenta en línea?")):
            page = requests.get(f"{demo.address}/accounts/login/", headers={"Accept-Language": language})
            assert words in page.text

        browser = Browser()
        browser.submit(browser.open("/accounts/login/"), form=0, login="household", password=said["password"])
        assert "Gas at 48 Brook Road" in browser.open("/").text
        example = [
            sys.executable,
            ROOT / "examples/third_party.py",
            demo.address,
            said["client_id"],
            said["client_secret"],
        ]
        with subprocess.Popen(example, stdout=subprocess.PIPE, text=True) as client:
            link = next(line for line in client.stdout if line.startswith("http")).strip()
            browser.get(browser.submit(browser.open(link), allow="1").headers["Location"])
            day, total = re.findall(r"(\S+) +([\d.]+) therm used", client.stdout.read())[-1]
        meters = re.findall(r'name="meters" value="(\w+)"', browser.open("/download/").text)
        assert Feed(browser.open("/download/", meters=meters, first=day, last=day, format="xml").content).total(
            169
        ) == Decimal(total)
    assert (demo.process.returncode, demo.log.read_text()) == (0, "")

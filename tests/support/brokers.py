"""MQTT brokers that the tests start on free ports of loopback, and a client of them."""

import contextlib
import getpass
import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from paho.mqtt import client as paho

from benchmarks.tls import Authority
from custodian.runtime import mqtt
from custodian.runtime.ports import free_port
from tests.support.feeds import ROOT
from tests.support.processes import Server, on_our_store
from tests.support.receiver import wait_for


def configure(settings, monkeypatch, **environment):
    """Has this process, which is the tests' web server and worker, use that broker."""
    with monkeypatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        settings.MQTT = mqtt.from_environment(settings.CUSTODIAN_BASE_URL, settings.CUSTODIAN_ENCRYPTION_KEY)


class Embedded:
    authority = None

    def __init__(self, folder, **more):
        self.folder = folder
        self.environment = {"CUSTODIAN_MQTT_BIND": f"127.0.0.1:{free_port()}", **more}

    def start(self):
        home = {"CUSTODIAN_HOME": str(self.folder / "broker-home")}
        self.server = Server(on_our_store(**self.environment, **home), self.folder, "--only", "mqtt")
        self.server.__enter__()

    def stop(self):
        self.server.__exit__()


class Mosquitto:
    """With the compose file's configuration, moved to the test's folder and port; or else open to all."""

    def __init__(self, folder, *, with_accounts=True):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
        if not (self.program and plugins and shutil.which("mosquitto_ctrl")):
            assert not os.environ.get("CI"), "Mosquitto is missing"
            pytest.skip("Mosquitto 2 is not installed, with its dynamic security plugin")
        self.folder = folder
        self.port = free_port()
        self.authority = None
        listener = f"listener {self.port} 127.0.0.1"
        if with_accounts:
            started = ["mosquitto_ctrl", "dynsec", "init", folder / "accounts.json", "custodian", "made-up"]
            subprocess.run(started, check=True, capture_output=True)
            authority = Authority(folder)
            self.authority = authority.path
            shutil.copy(authority.issue("server"), folder / "server.key")
            shipped = (ROOT / "docker/mosquitto.conf").read_text()
            assert shipped.count("\nlistener ") == shipped.count("listener 8883") == 1
            text = re.sub("/mosquitto/(tls|data)", str(folder), shipped).replace("listener 8883", listener)
            text = text.replace("/usr/lib/mosquitto_dynamic_security.so", str(plugins[0]))
            self.environment = {"MQTT_URL": f"mqtts://custodian:made-up@127.0.0.1:{self.port}"}
        else:
            text = f"{listener}\nallow_anonymous true\n"
            self.environment = {"MQTT_URL": f"mqtt://127.0.0.1:{self.port}"}
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")

    def start(self):
        command = [self.program, "-c", self.folder / "mosquitto.conf"]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for(self.listens)

    def listens(self):
        assert self.process.poll() is None
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Device:
    """One connection, which is not made again once it is lost."""

    def __init__(self, url, username, password, *, session="", keep=False, will=None, trusts=None):
        self.heard = []
        self.answers = []
        self.is_dropped = False
        self.client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session, clean_session=not keep, reconnect_on_failure=False
        )
        client.on_connect = lambda client, data, flags, reason, properties: self.answers.append(reason)
        client.on_subscribe = lambda client, data, packet, reasons, properties: self.answers.extend(reasons)
        client.on_message = lambda client, data, message: self.heard.append((message.topic, message.payload))
        client.on_disconnect = lambda *said: setattr(self, "is_dropped", True)
        if username:
            client.username_pw_set(username, password)
        if will:
            client.will_set(will, b"{}", qos=1)
        if trusts:
            client.tls_set(trusts)
        client.connect(urlsplit(url).hostname, urlsplit(url).port)
        client.loop_start()
        self.is_in = self.is_granted()

    def is_granted(self):
        wait_for(lambda: self.answers or self.is_dropped)
        return bool(self.answers) and not self.answers.pop().is_failure

    def subscribe(self, topic, qos=1):
        self.client.subscribe(topic, qos)
        return self.is_granted()

    @property
    def told(self):
        return [json.loads(payload) for _, payload in self.heard]

    def await_names(self, count):
        wait_for(lambda: len(self.heard) >= count, 20)
        return [each["object"].get("eventName") for each in self.told]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

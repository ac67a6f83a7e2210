"""The embedded broker: nats-server's MQTT listener, and beside it the doorman who tells it who may come in.

The supervisor runs this as a process (`python -m custodian.openadr.mqtt`). It ends when either does.

Why not amqtt, the other broker that pip installs? Version 0.12 took 8.9 s to bring one message each to 1,000 clients,
where the target is 2 s: it compares every message with every filter. It keeps sessions only in memory, so a restart
loses what waits for a client. And it ends the session of a given name before it has checked the newcomer's password,
and publishes a client's will without asking whether that client may publish.
"""

import asyncio
import contextlib
import json
import logging
import secrets
import signal
import tempfile
from pathlib import Path
from typing import Any

import nats

from custodian.delivery import mqtt
from custodian.openadr.mqtt.doorman import Doorman
from custodian.openadr.mqtt.passes import Issuer
from custodian.runtime import home, supervisor

# For so many seconds, a session that its client has left goes on collecting messages.
SESSION_LASTS = 86400
_ACCOUNT = "VTN"
log = logging.getLogger(__name__)


def _configuration(folder: str, issuer: Issuer, password: str) -> dict[str, Any]:
    broker = mqtt.configured()
    listener = {
        "host": broker.listens_on,
        "port": broker.port,
        "consumer_inactive_threshold": f"{SESSION_LASTS}s",
        # With more on their way at once, one that a broken connection lost would be overtaken by the next.
        "max_ack_pending": 1,
        "ack_wait": "10s",
    }
    if broker.certificate:
        listener["tls"] = {"cert_file": broker.certificate, "key_file": broker.certificate, "timeout": 10}
    return {
        "server_name": "custodian",
        # Its own protocol, for the doorman alone, on any free port of loopback.
        "host": "127.0.0.1",
        "port": -1,
        "ports_file_dir": folder,
        "max_payload": mqtt.LARGEST_PACKET,
        "jetstream": {"store_dir": str(home.folder("mqtt"))},
        "accounts": {_ACCOUNT: {"jetstream": "enabled"}, "SYS": {"users": [{"user": "doorman", "password": password}]}},
        "system_account": "SYS",
        "authorization": {
            "timeout": 10,
            "auth_callout": {"issuer": issuer.name, "auth_users": ["doorman"], "account": "SYS"},
        },
        "mqtt": listener,
    }


async def _pass_on_errors(server: asyncio.subprocess.Process) -> None:
    """Until it ends. Only what stops it is passed on: its other lines name clients, and what they sent."""
    assert server.stderr
    while chunk := await server.stderr.read(2**16):
        for line in chunk.decode(errors="replace").splitlines():
            if "[FTL]" in line or line.startswith("nats-server:"):
                log.error("the MQTT broker failed", extra={"facts": {"cause": line[:300]}})


async def _keep_door(folder: str, issuer: Issuer, password: str) -> None:
    while True:
        with contextlib.suppress(StopIteration, ValueError):
            [address] = json.loads(next(Path(folder).glob("*.ports")).read_text())["nats"]
            break
        await asyncio.sleep(0.02)
    line = await nats.connect(address, user="doorman", password=password, allow_reconnect=False)
    await Doorman(line, issuer, account=_ACCOUNT, session_lasts=SESSION_LASTS).run()


async def _run(folder: str) -> None:
    issuer = Issuer()
    password = secrets.token_hex(32)
    path = Path(folder) / "nats.conf"
    path.write_text(json.dumps(_configuration(folder, issuer, password), ensure_ascii=False))
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    server = await asyncio.create_subprocess_exec(
        supervisor.broker_program(),
        "--config",
        path,
        stderr=asyncio.subprocess.PIPE,
        preexec_fn=supervisor.end_with_parent,
    )
    work = (_pass_on_errors(server), _keep_door(folder, issuer, password))
    tasks = [asyncio.create_task(each) for each in (*work, stopping.wait())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        # Told to stop, the broker complains of unfinished steps, and the doorman of a cut line. Neither is a failure.
        logging.getLogger("nats").setLevel(logging.CRITICAL)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        with contextlib.suppress(ProcessLookupError):
            server.terminate()
        await server.communicate()


def main() -> None:
    # The configuration holds a password, so it lies where only we can read.
    with tempfile.TemporaryDirectory(prefix="custodian-mqtt-") as folder:
        asyncio.run(_run(folder))

"""Two PostgreSQL servers behind PgBouncer, set up from `docker/cluster/`, and the steps of a failover."""

import contextlib
import secrets
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Any

import psycopg

from benchmarks import rig, shipped
from benchmarks.soak.machine import Machine, unprivileged
from custodian.runtime import ports


class Server:
    """One PostgreSQL. It listens once it has been given data and started."""

    def __init__(self, folder: Path, name: str, password: str) -> None:
        self.data = folder / name
        self.log = folder / f"{name}.log"
        self.port = ports.free_port()
        self.address = f"host=127.0.0.1 port={self.port} user=postgres password={password}"
        self.machine: Machine

    def ask(self, statement: str) -> Any:
        return _ask(self.address, statement)

    def answers(self) -> bool:
        with contextlib.suppress(psycopg.OperationalError):
            return self.ask("SELECT true")
        return False

    def wait_for_standbys(self, names: str | None) -> None:
        """None goes back to what the shipped file says."""
        change = "RESET synchronous_standby_names" if names is None else f"SET synchronous_standby_names = '{names}'"
        self.ask(f"ALTER SYSTEM {change}")
        self.ask("SELECT pg_reload_conf()")


def _ask(address: str, statement: str) -> Any:
    with psycopg.connect(address, autocommit=True, connect_timeout=10) as connection:
        cursor = connection.execute(statement.encode(), prepare=False)
        row = cursor.fetchone() if cursor.description else None
        return row and row[0]


class Database:
    def __init__(
        self, folder: Path, programs: Path, pgbouncer: str, stack: contextlib.ExitStack, *, is_synchronous: bool
    ) -> None:
        folder.mkdir(mode=0o700)
        self.folder = folder
        self.programs = programs
        self.stack = stack
        self.is_synchronous = is_synchronous
        self.options = unprivileged(folder)
        self.password = secrets.token_hex(16)
        self.port = ports.free_port()
        self.url = f"postgresql://custodian:{self.password}@127.0.0.1:{self.port}/custodian"
        self.console = f"host=127.0.0.1 port={self.port} dbname=pgbouncer user=pgbouncer password={self.password}"
        self.primary = Server(folder, "postgresql-a", self.password)
        self.standby = Server(folder, "postgresql-b", self.password)
        self.make_primary()
        self.make_standby()
        self.start_pgbouncer(pgbouncer)

    def run(self, program: str, *arguments: str | Path) -> None:
        done = subprocess.run([self.programs / program, *arguments], capture_output=True, text=True, **self.options)
        if done.returncode:
            raise SystemExit(f"{program} failed:\n{done.stderr}")

    def start(self, server: Server) -> None:
        place = [f"--port={server.port}", "--listen_addresses=127.0.0.1", "--unix_socket_directories="]
        server.machine = Machine(server.log, [self.programs / "postgres", "-D", server.data, *place], **self.options)
        self.stack.callback(server.machine.stop, signal.SIGQUIT)
        server.machine.wait_until(server.answers)

    def write(self, name: str, text: str) -> Path:
        """Whatever the umask, the servers' user can read it. The folder keeps others out."""
        path = self.folder / name
        path.write_text(text)
        path.chmod(0o644)
        return path

    def make_primary(self) -> None:
        how = ["--auth=scram-sha-256", f"--pwfile={self.write('password', self.password)}", "--encoding=UTF8"]
        self.run("initdb", "-D", self.primary.data, "--username=postgres", "--locale=C", *how)
        with (self.primary.data / "postgresql.conf").open("a") as settings:
            settings.write(shipped.text("cluster/postgresql.conf", {}))
        self.start(self.primary)
        self.primary.wait_for_standbys("")
        self.primary.ask(f"CREATE ROLE custodian LOGIN PASSWORD '{self.password}'")
        self.primary.ask("CREATE DATABASE custodian OWNER custodian")

    def make_standby(self) -> None:
        """From a fresh copy of the primary. Commits wait for it once it has caught up."""
        shutil.rmtree(self.standby.data, ignore_errors=True)
        source = f"--dbname={self.primary.address} application_name=standby"
        self.run("pg_basebackup", source, "-D", self.standby.data, "--write-recovery-conf", "--checkpoint=fast")
        self.start(self.standby)
        rig.wait_for(lambda: self.replication("state") == "streaming")
        if self.is_synchronous:
            self.primary.wait_for_standbys(None)
            rig.wait_for(lambda: self.replication("sync_state") == "sync")
        # What was committed before it counted is not promised to be on it.
        written = self.primary.ask("SELECT pg_current_wal_lsn()::text")
        rig.wait_for(lambda: self.replication(f"flush_lsn >= '{written}'"))

    def replication(self, column: str) -> Any:
        return self.primary.ask(f"SELECT {column} FROM pg_stat_replication WHERE application_name = 'standby'")

    def point_pgbouncer_at_primary(self) -> Path:
        users = "".join(f'"{name}" "{self.password}"\n' for name in ("custodian", "pgbouncer"))
        changes = {
            "host=db-a port=5432": f"host=127.0.0.1 port={self.primary.port}",
            "listen_addr = *": "listen_addr = 127.0.0.1\nunix_socket_dir =",
            "listen_port = 6432": f"listen_port = {self.port}",
            "/etc/pgbouncer/userlist.txt": str(self.write("userlist.txt", users)),
        }
        return self.write("pgbouncer.ini", shipped.text("cluster/pgbouncer.ini", changes))

    def start_pgbouncer(self, program: str) -> None:
        machine = Machine(self.folder / "pgbouncer.log", [program, self.point_pgbouncer_at_primary()], **self.options)
        self.stack.callback(machine.kill)
        machine.wait_until(lambda: "process up" in machine.log.read_text())

    def promote(self) -> None:
        """The old primary must be dead."""
        self.primary, self.standby = self.standby, self.primary
        if not self.primary.ask("SELECT pg_promote()"):
            raise SystemExit("the standby was not promoted within a minute")

    def redirect(self) -> None:
        """To the new primary, which takes writes alone until it has a standby."""
        self.primary.wait_for_standbys("")
        self.point_pgbouncer_at_primary()
        for command in ("RELOAD", "KILL custodian", "RESUME custodian"):
            _ask(self.console, command)

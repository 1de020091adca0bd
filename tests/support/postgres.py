"""A real PostgreSQL server on loopback, for the length of a block, and a ledger to test."""

import asyncio
import contextlib
import glob
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.ledger import Ledger
from starpir_services.cluster.local import free_ports
from support.grid import eventually
from support.tools import need

# PostgreSQL and PgBouncer refuse to run as root.
_USER = "nobody" if os.geteuid() == 0 else None


class Postgres:
    def __init__(self, tools, folder, port):
        self._tools, self._folder, self._port = tools, folder, port
        self._databases = 0
        self.address = f"127.0.0.1:{port}"

    def run(self, tool, *arguments):
        command = [self._tools / tool, *arguments]
        return subprocess.check_output(command, user=_USER, cwd=self._folder, text=True)

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder}"
        self.run("pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", options)

    def stop(self):
        self.run("pg_ctl", "stop", "-w", "-D", "data", "-m", "immediate")

    def new_database(self):
        self._databases += 1
        name = f"ledger{self._databases}"
        self.run("createdb", "-h", "127.0.0.1", "-p", str(self._port), "-U", "starpir", name)
        return f"postgresql://starpir@127.0.0.1:{self._port}/{name}"

    def ask(self, query):
        return self.run("psql", "-XAtc", query, f"postgresql://starpir@{self.address}/postgres")

    @contextlib.contextmanager
    def standby(self):
        with _home() as folder:
            copy = Postgres(self._tools, folder, self._port + 1)
            source = f"postgresql://starpir@{self.address}"
            copy.run("pg_basebackup", "-D", "data", "-R", "-N", "-c", "fast", "-d", source)
            copy.start()
            try:
                yield copy
            finally:
                copy.stop()

    def catch_up_with(self, primary):
        written = primary.ask("SELECT pg_current_wal_flush_lsn()").strip()
        eventually(lambda: self.ask(f"SELECT pg_last_wal_replay_lsn() >= '{written}'") == "t\n")

    def promote(self):
        self.run("pg_ctl", "promote", "-w", "-D", "data")

    @contextlib.contextmanager
    def pooler(self):
        """The address of a PgBouncer that lends one connection, a transaction at a time."""
        program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        need(program, "PgBouncer")
        port, settings = self._port + 2, Path(self._folder, "pgbouncer.ini")
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self._port} user=starpir\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        )

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        with subprocess.Popen([program, "-q", settings], user=_USER) as process:
            try:
                eventually(listens)
                yield f"127.0.0.1:{port}"
            finally:
                process.kill()


@contextlib.contextmanager
def _home():
    with tempfile.TemporaryDirectory(prefix="starpir-pg-") as folder:
        if _USER:
            shutil.chown(folder, _USER)
        yield folder


@contextlib.contextmanager
def running():
    found = shutil.which("initdb") or max(
        glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None
    )
    need(found, "PostgreSQL")
    with _home() as folder, free_ports() as port:
        server = Postgres(Path(found).resolve().parent, folder, port)
        server.run(
            "initdb",
            "-D",
            "data",
            "-U",
            "starpir",
            "--auth=trust",
            "--no-sync",
            "--locale=C",
            "-E",
            "UTF8",
        )
        server.start()
        try:
            yield server
        finally:
            server.stop()


def new_ledger(request, tmp_path):
    """For a fixture whose parameter is "sqlite" or "postgres"."""
    if request.param == "sqlite":
        return str(tmp_path / "ledger.sqlite")
    return request.getfixturevalue("postgres").new_database()


def with_ledger(target, test, quota=10):
    now = [1_800_000_000.0]

    async def main():
        config = BeaconConfig(listen="127.0.0.1:1", ledger=target, quota=quota)
        ledger = Ledger(config, lambda: now[0])
        try:
            await test(ledger, now)
        finally:
            await ledger.close()

    asyncio.run(main())

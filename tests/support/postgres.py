"""A real PostgreSQL server on loopback, for the length of a block, and a ledger to test."""

import asyncio
import contextlib
import glob
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.ledger import Ledger
from starpir_services.cluster.local import free_ports
from support.tools import need


class Postgres:
    def __init__(self, tools, folder, port):
        self._tools, self._folder, self._port = tools, folder, port
        self._databases = 0

    def run(self, tool, *arguments):
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        command = [self._tools / tool, *arguments]
        subprocess.run(command, check=True, user=user, cwd=self._folder, stdout=subprocess.DEVNULL)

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


@contextlib.contextmanager
def running():
    found = shutil.which("initdb") or max(
        glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None
    )
    need(found, "PostgreSQL")
    with tempfile.TemporaryDirectory(prefix="starpir-pg-") as folder, free_ports() as port:
        if os.geteuid() == 0:
            shutil.chown(folder, "nobody")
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

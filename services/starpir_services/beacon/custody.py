"""Opens the ledger only if it is the one that the beacon had, and tells when it stops working."""

import contextlib
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

from starpir.errors import ConfigError, Error
from starpir_services.beacon import mark, schema
from starpir_services.beacon.config import BeaconConfig, is_postgres
from starpir_services.beacon.database import Database, Execute
from starpir_services.beacon.mark import LedgerMark
from starpir_services.runtime import logs

Read = Callable[[Execute, set[str]], None]

_CHECK_SECONDS = 1


class LedgerCustody:
    """`problem` says why the ledger could not be written when that was last tried."""

    def __init__(self, config: BeaconConfig) -> None:
        self.problem: str | None = None
        self.mark = LedgerMark(config.secret)
        self._file = None if is_postgres(config.ledger) else Path(config.ledger)
        self._checked = -float(_CHECK_SECONDS)
        self._opened: os.stat_result | None = None
        # A copy of a running ledger's file, without its log, is a database with no tables.
        self._had_file = bool(self._file and self._file.is_file() and self._file.stat().st_size)
        if self._file and not self._had_file and self.mark.expected() is not None:
            raise mark.lost(f"{self._file} is missing or empty")
        self.database = Database(config.ledger, self._set_up)

    async def check(self) -> None:
        """Writes to the ledger, at most once a second however often it is asked to."""
        if time.monotonic() < self._checked + _CHECK_SECONDS:
            return
        self._checked = time.monotonic()

        def work(execute: Execute) -> int:
            self._check_file()
            # Through a pooler, a connection outlasts a failover to an old copy.
            _check_latest(self.mark.expected(), schema.counter(execute, "changes"))
            schema.count_up(execute, "checks")
            return schema.counter(execute, "changes")

        before, problem = self.problem, None
        try:
            self.mark.note(await self.database.transaction(work))
        except Error as error:
            problem = str(error.__cause__ or error).partition("\n")[0]
        self.problem = problem
        if problem and problem != before:
            logs.event(logging.ERROR, "ledger cannot be written", cause=problem)
        elif before and not problem:
            logs.event(logging.INFO, "ledger works again")

    def read(self, read: Read) -> None:
        """Blocks while `read` sees one state of the ledger, if that is whole."""
        self._check_file()
        _read_whole(self.database, self.mark, read)

    def _check_file(self) -> None:
        """SQLite goes on writing to a file that was removed, and all that is lost at the stop."""
        file, opened = self._file, self._opened
        if file and opened and not (file.exists() and os.path.samestat(opened, file.stat())):
            raise mark.lost(f"{file} was removed or replaced")

    def _set_up(self, execute: Execute, existing: set[str]) -> None:
        _check_whole(execute, existing, self.mark.expected(), self._had_file)
        schema.set_up(execute, existing)
        self._opened = self._file.stat() if self._file else None


def _check_whole(execute: Execute, existing: set[str], changes: int | None, had: bool) -> None:
    if not schema.exists(execute, existing) and (had or changes is not None):
        raise mark.lost("its database is empty")
    _check_latest(changes, schema.counter(execute, "changes") if "counters" in existing else 0)


def _check_latest(expected: int | None, found: int) -> None:
    if found < (expected or 0):
        raise mark.lost("this is a copy from before the owner's last change")


def read_without_serving(config: BeaconConfig, read: Read) -> None:
    """Lets `read` see one state of the ledger, if that is whole. A beacon may be running on it."""
    if not is_postgres(config.ledger) and not Path(config.ledger).exists():
        raise ConfigError(f"There is no ledger at {config.ledger}. Start the beacon first.")
    _read_whole(Database(config.ledger, schema.set_up), LedgerMark(config.secret), read)


def _read_whole(database: Database, known: LedgerMark, read: Read) -> None:
    expected = known.expected()

    def work(execute: Execute, existing: set[str]) -> None:
        _check_whole(execute, existing, expected, had=True)
        read(execute, existing)

    database.at_length(work)


def begin_anew(config: BeaconConfig) -> str | None:
    """Accepts the ledger as it is, or creates it. Returns a warning of any limits given up."""
    known, expected = LedgerMark(config.secret), 0
    with contextlib.suppress(ConfigError):
        expected = known.expected() or 0

    def work(execute: Execute, existing: set[str]) -> tuple[bool, int]:
        is_new = not schema.exists(execute, existing)
        schema.set_up(execute, existing)
        return is_new, schema.counter(execute, "changes")

    is_new, changes = Database(config.ledger, schema.set_up).at_length(work)
    known.write(changes)
    if is_new:
        return "the new ledger is empty, so every dataset is open to every client."
    if changes < expected:
        return f"the ledger lacks your last {expected - changes} change(s) to limits."
    return None

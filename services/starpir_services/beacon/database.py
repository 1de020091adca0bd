"""Durable transactions on SQLite or PostgreSQL, off the event loop."""

import asyncio
import contextlib
import logging
import os
import queue
import socket
import sqlite3
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from starpir.errors import ConfigError, DeniedError, NotFoundError, UnavailableError
from starpir_services.beacon.config import is_postgres
from starpir_services.runtime import logs

Result = TypeVar("Result")
# Takes a statement with `?` for each value, and returns its rows.
Execute = Callable[..., list[Sequence[Any]]]

_FROZEN_SECONDS = 5


@dataclass(frozen=True)
class _Dialect:
    connect: Callable[[], Any]
    errors: tuple[type[Exception], ...]
    begin: str
    mark: str
    # The function that finds one text in another.
    find: str
    connections: int
    # Keeps replicas that start together from creating the tables twice.
    setup_lock: str
    # Bounds the time of a transaction on a connection.
    deadline: Callable[[Any], AbstractContextManager[object]] = contextlib.nullcontext


def _sqlite(path: Path) -> _Dialect:
    def connect() -> sqlite3.Connection:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        connection = sqlite3.connect(path, timeout=3, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    return _Dialect(
        connect, (sqlite3.Error, OSError), "BEGIN IMMEDIATE", "?", "instr", 1, "SELECT 1"
    )


def _postgres(url: str) -> _Dialect:
    try:
        import psycopg
    except ImportError:
        raise ConfigError("A PostgreSQL ledger needs psycopg: install starpir[postgres].") from None
    try:
        psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.Error:
        # The library's message would repeat the password.
        raise ConfigError(
            "The ledger's PostgreSQL URL does not parse. Check its escapes."
        ) from None

    def connect() -> Any:
        connection = psycopg.connect(url, autocommit=True, connect_timeout=2, tcp_user_timeout=5000)
        connection.execute(
            "SET statement_timeout = '4s'; SET idle_in_transaction_session_timeout = '4s';"
            "SET synchronous_commit = on"
        )
        return connection

    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
    return _Dialect(
        connect,
        (psycopg.Error,),
        begin,
        "%s",
        "strpos",
        4,
        "SELECT pg_advisory_xact_lock(7427)",
        _cut_if_late,
    )


@contextlib.contextmanager
def _cut_if_late(connection: Any) -> Iterator[None]:
    """A server that is frozen enforces no timeout, and its kernel keeps the connection alive."""
    with socket.socket(fileno=os.dup(connection.fileno())) as line:

        def cut() -> None:
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(_FROZEN_SECONDS, cut)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


class Database:
    """`setup` runs once on each new connection."""

    def __init__(self, target: str, setup: Callable[[Execute], None]) -> None:
        self._dialect = _postgres(target) if is_postgres(target) else _sqlite(Path(target))
        self._setup = setup
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = ThreadPoolExecutor(self._dialect.connections, "ledger")
        self._failure: str | None = None
        self._turns = weakref.WeakValueDictionary[str, asyncio.Semaphore]()
        self.find = self._dialect.find

    async def transaction(self, work: Callable[[Execute], Result], caller: str = "") -> Result:
        """Commits if `work` returns. It may run twice, so it must be safe to repeat.

        A caller's transactions wait among themselves, so that callers take turns.
        """
        most = max(self._dialect.connections // 2, 1)
        turns = self._turns.setdefault(caller, asyncio.Semaphore(most))
        async with turns:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._run, work)

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().close()

    def _run(self, work: Callable[[Execute], Result]) -> Result:
        # An idle connection may have died with a database that is back by now.
        with contextlib.suppress(queue.Empty, *self._dialect.errors):
            return self._on(self._idle.get_nowait(), work)
        try:
            return self._on(self._dialect.connect(), self._after_setup(work))
        except self._dialect.errors as error:
            if self._failure != (cause := str(error).partition("\n")[0]):
                self._failure = cause
                logs.event(logging.ERROR, "ledger unreachable", cause=cause)
            raise UnavailableError("Its ledger is unreachable, so it issues no tickets.") from error

    def _after_setup(self, work: Callable[[Execute], Result]) -> Callable[[Execute], Result]:
        def both(execute: Execute) -> Result:
            execute(self._dialect.setup_lock)
            self._setup(execute)
            execute("COMMIT")
            execute(self._dialect.begin)
            return work(execute)

        return both

    def _on(self, connection: Any, work: Callable[[Execute], Result]) -> Result:
        def execute(statement: str, *values: object) -> list[Sequence[Any]]:
            cursor = connection.execute(statement.replace("?", self._dialect.mark), values)
            return list(cursor.fetchall()) if cursor.description else []

        try:
            with self._dialect.deadline(connection):
                execute(self._dialect.begin)
                try:
                    result = work(execute)
                except (DeniedError, NotFoundError):
                    execute("ROLLBACK")
                    raise
                execute("COMMIT")
        except (DeniedError, NotFoundError):
            self._idle.put(connection)
            raise
        except BaseException:
            connection.close()
            raise
        self._idle.put(connection)
        self._failure = None
        return result

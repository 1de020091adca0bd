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
# Takes a statement with `?` for each value, and returns its rows. A write returns an empty row for
# each that it changed. The SQL must suit SQLite 3.34, which has no RETURNING.
Execute = Callable[..., list[Sequence[Any]]]
# Takes the names of the tables and indices that exist.
SetUp = Callable[[Execute, set[str]], None]

_FROZEN_SECONDS = 5
# Each applies unless the URL, or the variable that libpq reads for it, says otherwise.
_POSTGRES_DEFAULTS = (
    ("connect_timeout", "PGCONNECT_TIMEOUT", "2"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS", "read-write"),
    ("tcp_user_timeout", "", "5000"),
)


@dataclass(frozen=True)
class _Dialect:
    connect: Callable[[], Any]
    errors: tuple[type[Exception], ...]
    begin: str
    # Begins a transaction that sees one state throughout, and may take long.
    begin_long: str
    catalogue: str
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
        connect=connect,
        errors=(sqlite3.Error, OSError),
        begin="BEGIN IMMEDIATE",
        begin_long="BEGIN",
        catalogue="SELECT name FROM sqlite_master",
        mark="?",
        find="instr",
        connections=1,
        setup_lock="SELECT 1",
    )


def _postgres(url: str) -> _Dialect:
    try:
        import psycopg
    except ImportError:
        raise ConfigError("A PostgreSQL ledger needs psycopg: install starpir[postgres].") from None
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.Error:
        # The library's message would repeat the password.
        raise ConfigError(
            "The ledger's PostgreSQL URL does not parse. Check its escapes."
        ) from None

    defaults: dict[str, Any] = {
        name: value
        for name, variable, value in _POSTGRES_DEFAULTS
        if name not in given and variable not in os.environ
    }
    # A pooler lends the server's session for one transaction. So nothing may outlast that: no
    # prepared statement, and no setting.
    durable = "; SET LOCAL synchronous_commit = on"
    return _Dialect(
        connect=lambda: psycopg.connect(url, autocommit=True, prepare_threshold=None, **defaults),
        errors=(psycopg.Error,),
        begin="BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = '4s';"
        "SET LOCAL idle_in_transaction_session_timeout = '4s'" + durable,
        begin_long="BEGIN ISOLATION LEVEL REPEATABLE READ" + durable,
        catalogue="""SELECT relname FROM pg_class JOIN pg_namespace AS n ON n.oid = relnamespace
                     WHERE nspname = ANY (current_schemas(false))""",
        mark="%s",
        find="strpos",
        connections=4,
        setup_lock="SELECT pg_advisory_xact_lock(7427)",
        deadline=_cut_if_late,
    )


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0]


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

    def __init__(self, target: str, setup: SetUp) -> None:
        self._dialect = _postgres(target) if is_postgres(target) else _sqlite(Path(target))
        self._setup = setup
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = ThreadPoolExecutor(self._dialect.connections, "ledger")
        self._failure: str | None = None
        self._turns = weakref.WeakValueDictionary[str, asyncio.Semaphore]()
        self.find = self._dialect.find
        self.errors = self._dialect.errors
        self.has_one_writer = self._dialect.connections == 1

    async def transaction(self, work: Callable[[Execute], Result], caller: str = "") -> Result:
        """Commits if `work` returns. It may run twice, so it must be safe to repeat.

        A caller's transactions wait among themselves, so that callers take turns.
        """
        most = max(self._dialect.connections // 2, 1)
        turns = self._turns.setdefault(caller, asyncio.Semaphore(most))
        async with turns:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._run, work)

    def at_length(self, work: Callable[[Execute, set[str]], Result]) -> Result:
        """Blocks for one transaction over a single state, with no time limit and no `setup`."""
        try:
            with contextlib.closing(self._dialect.connect()) as connection:
                execute = self._executor(connection)
                execute(self._dialect.begin_long)
                result = work(execute, self._existing(execute))
                execute("COMMIT")
                return result
        except self._dialect.errors as error:
            raise UnavailableError(
                f"Cannot use the ledger ({_cause(error)}). Check the database, and try again."
            ) from None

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
            if self._failure != (cause := _cause(error)):
                self._failure = cause
                logs.event(logging.ERROR, "ledger unreachable", cause=cause)
            raise UnavailableError("Its ledger is unreachable, so it issues no tickets.") from error

    def _after_setup(self, work: Callable[[Execute], Result]) -> Callable[[Execute], Result]:
        def both(execute: Execute) -> Result:
            execute(self._dialect.setup_lock)
            self._setup(execute, self._existing(execute))
            execute("COMMIT")
            execute(self._dialect.begin)
            return work(execute)

        return both

    def _existing(self, execute: Execute) -> set[str]:
        return {name for (name,) in execute(self._dialect.catalogue)}

    def _executor(self, connection: Any) -> Execute:
        def execute(statement: str, *values: object) -> list[Sequence[Any]]:
            cursor = connection.execute(statement.replace("?", self._dialect.mark), values)
            return list(cursor.fetchall()) if cursor.description else [()] * cursor.rowcount

        return execute

    def _on(self, connection: Any, work: Callable[[Execute], Result]) -> Result:
        execute = self._executor(connection)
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

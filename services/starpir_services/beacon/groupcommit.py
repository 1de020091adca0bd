"""Lets short transactions that wait together share one commit, and so one sync of the disk."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from starpir.errors import DeniedError
from starpir_services.beacon.database import Database, Execute

Result = TypeVar("Result")
_Waiting = tuple[Callable[[Execute], Any], asyncio.Future[Any]]

_MOST = 16
# No client has this name.
_CALLER = "a group"


class _AllRefusedError(DeniedError):
    """Rolls a group back, so that refusals cost no write."""


class GroupCommit:
    """Nothing waits for a group to fill: one is whatever gathered while the last was written."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # The caller whose turn it is comes first.
        self._waiting: dict[str, deque[_Waiting]] = {}
        self._writer: asyncio.Task[None] | None = None

    async def transaction(self, work: Callable[[Execute], Result], caller: str) -> Result:
        """Returns once the work is on disk. If it raises, it alone is undone."""
        if not self._database.has_one_writer:
            # Such a database groups its commits itself, and our groups could deadlock in it.
            return await self._database.transaction(work, caller)
        result: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(caller, deque()).append((work, result))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())
        return await result

    async def _write(self) -> None:
        while group := self._next_group():
            outcomes = await self._outcomes([work for work, _ in group])
            for (_, result), outcome in zip(group, outcomes, strict=True):
                if result.done():
                    continue
                if isinstance(outcome, Exception):
                    result.set_exception(outcome)
                else:
                    result.set_result(outcome)

    def _next_group(self) -> list[_Waiting]:
        group: list[_Waiting] = []
        while self._waiting and len(group) < _MOST:
            queue = self._waiting.pop(caller := next(iter(self._waiting)))
            if not (waiting := queue.popleft())[1].cancelled():
                group.append(waiting)
            if queue:
                self._waiting[caller] = queue
        return group

    async def _outcomes(self, works: list[Callable[[Execute], Any]]) -> list[Any]:
        outcomes: list[Any] = []

        def together(execute: Execute) -> None:
            outcomes[:] = [self._attempt(execute, work) for work in works]
            if all(isinstance(each, Exception) for each in outcomes):
                raise _AllRefusedError("")

        try:
            await self._database.transaction(together, _CALLER)
        except _AllRefusedError:
            pass
        except Exception as error:
            return [error] * len(works)
        return outcomes

    def _attempt(self, execute: Execute, work: Callable[[Execute], Result]) -> Result | Exception:
        # The commit releases the savepoints.
        execute("SAVEPOINT attempt")
        try:
            return work(execute)
        except self._database.errors:
            # The whole transaction may be lost with it.
            raise
        except Exception as error:
            execute("ROLLBACK TO attempt")
            return error

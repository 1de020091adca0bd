"""The same question to many nodes, with each one's reply or fault kept apart."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import Generic, Self, TypeVar

import grpc

from starpir.config.identity import Identity
from starpir.errors import FormatError
from starpir.transport import calls
from starpir.transport.channels import SILENCE_SECONDS, Channels
from starpir.transport.faults import CUT_OFF, LATE, Cause, Fault, fault_of

Reply = TypeVar("Reply")


class Fanout(Generic[Reply]):
    """Leaving the `async with` block cancels the calls that are still out."""

    def __init__(self, ask: Callable[[int], Awaitable[Reply]], deadline: calls.Deadline) -> None:
        self.replies: dict[int, Reply] = {}
        self.faults: dict[int, Fault] = {}
        self.first_reply_at: float | None = None
        self._ask = ask
        self._deadline = deadline
        self._tasks: dict[int, asyncio.Task[Reply | Fault]] = {}
        # How many more replies `wait` is waiting for, and what ends it.
        self._awaited = 0
        self._news: asyncio.Future[None] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        # A cancelled task refers to its call, and to this object.
        tasks, self._tasks = self._tasks, {}
        await calls.cancel(*tasks.values())

    @property
    def pending(self) -> Collection[int]:
        return self._tasks.keys()

    def start(self, nodes: Iterable[int]) -> None:
        for node in nodes:
            self.faults.pop(node, None)
            self._tasks[node] = asyncio.create_task(self._call(node))

    async def wait(self, seconds: float | None = None, replies: int = 1) -> None:
        """Until a call fails, so many reply, or `seconds` pass. At the deadline, all are late."""
        if self._tasks:
            loop, left = asyncio.get_running_loop(), self._deadline.left
            self._awaited, self._news = min(replies, len(self._tasks)), loop.create_future()
            timer = loop.call_later(left if seconds is None else min(seconds, left), self._wake)
            if any(task.done() for task in self._tasks.values()):
                loop.call_soon(self._wake)
            try:
                await self._news
            finally:
                timer.cancel()
        for node, task in list(self._tasks.items()):
            if task.done():
                del self._tasks[node]
                if isinstance(outcome := task.result(), Fault):
                    self.faults[node] = outcome
                else:
                    self.replies[node] = outcome
        if self._tasks and not self._deadline.left:
            await self.give_up()

    async def give_up(self) -> None:
        """Counts every call that is still out as late."""
        late, self._tasks = self._tasks, {}
        self.faults.update(dict.fromkeys(late, LATE))
        await calls.cancel(*late.values())

    async def finish(self, seconds: float | None = None) -> None:
        """Until every call has ended, or `seconds` have passed."""
        end = self._deadline if seconds is None else self._deadline.within(seconds)
        while self._tasks:
            await self.wait(end.left)
            if not end.left:
                await self.wait(0)
                return

    def _wake(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)

    async def _call(self, node: int) -> Reply | Fault:
        replied = False
        try:
            reply, replied = await self._ask(node), True
            self.first_reply_at = self.first_reply_at or time.monotonic()
            return reply
        except grpc.aio.AioRpcError as error:
            return fault_of(error)
        except asyncio.CancelledError:
            if calls.cut_off():
                return CUT_OFF
            raise
        except FormatError as error:
            return Fault(Cause.WRONG, str(error).rstrip("."))
        finally:
            self._awaited -= 1
            if self._awaited <= 0 or not replied:
                self._wake()


async def ask_all(
    nodes: Iterable[int], ask: Callable[[int], Awaitable[Reply]], deadline: calls.Deadline
) -> Fanout[Reply]:
    async with Fanout(ask, deadline) as fanout:
        fanout.start(nodes)
        await fanout.finish()
    return fanout


def retried_afresh(
    channels: Channels, ask: Callable[[int], Awaitable[Reply]]
) -> Callable[[int], Awaitable[Reply]]:
    """Asks once more, on a new connection, if one that was open already breaks or stays silent."""

    async def asking(node: int) -> Reply:
        server = channels.party.description.nodes[node - 1].address, Identity.node(node)
        started = time.monotonic()
        if not channels.predates(*server, started):
            return await ask(node)
        attempts = [first := asyncio.ensure_future(ask(node))]
        try:
            await asyncio.wait(attempts, timeout=SILENCE_SECONDS)
            if first.done() and _broke(first) and channels.predates(*server, started):
                return await ask(node)
            if first.done() or not channels.redial(*server, started):
                return await first
            attempts.append(second := asyncio.ensure_future(ask(node)))
            await asyncio.wait(attempts, return_when=asyncio.FIRST_COMPLETED)
            return await (second if not first.done() or _broke(first) else first)
        finally:
            await calls.cancel(*attempts)

    return asking


def _broke(attempt: asyncio.Future[Reply]) -> bool:
    if attempt.cancelled():
        return True
    error = attempt.exception()
    return isinstance(error, grpc.aio.AioRpcError) and fault_of(error).cause is Cause.DOWN

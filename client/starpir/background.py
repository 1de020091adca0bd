"""Moves work between threads: blocking calls onto one event loop, heavy work off it."""

import asyncio
import functools
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

import uvloop

from starpir.errors import InputError

Result = TypeVar("Result")

# Work on fewer bytes than this is quicker than a trip to another thread.
_INLINE_BYTES = 1 << 20
_starting = threading.Lock()


@functools.cache
def _loop_of(process: int) -> tuple[asyncio.AbstractEventLoop, threading.Thread]:
    """Keyed by process, because a fork inherits the loop without its thread."""
    loop = uvloop.new_event_loop()
    loop.set_exception_handler(_on_exception)
    thread = threading.Thread(target=loop.run_forever, name=f"starpir-{process}", daemon=True)
    thread.start()
    return loop, thread


def _on_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # grpcio wakes all its loops through one socket; those that lose the race raise this.
    if not isinstance(context.get("exception"), BlockingIOError):
        loop.default_exception_handler(context)


def submit(work: Coroutine[Any, Any, Result]) -> Future[Result]:
    with _starting:
        loop, thread = _loop_of(os.getpid())
    if threading.current_thread() is thread:
        work.close()
        raise InputError("A progress callback cannot call the client. Hand the work to a thread.")
    return asyncio.run_coroutine_threadsafe(work, loop)


def run(work: Coroutine[Any, Any, Result]) -> Result:
    future = submit(work)
    try:
        return future.result()
    finally:
        # Ctrl-C must stop the calls too.
        future.cancel()


async def offload(size: int, work: Callable[[], Result]) -> Result:
    """Does `work`, which handles about `size` bytes, without holding up the event loop."""
    return work() if size < _INLINE_BYTES else await asyncio.to_thread(work)

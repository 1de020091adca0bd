"""Moves work between threads: blocking calls onto one event loop, heavy work off it."""

import asyncio
import functools
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from starpir import forks
from starpir.errors import Error, InputError

Result = TypeVar("Result")

# Work on fewer bytes than this is quicker than a trip to another thread.
_INLINE_BYTES = 1 << 20
_starting = threading.Lock()


@functools.cache
def _shared_loop() -> tuple[asyncio.AbstractEventLoop, threading.Thread]:
    loop: asyncio.AbstractEventLoop
    try:
        import uvloop
    except ImportError:
        # It has no Windows build.
        loop = asyncio.new_event_loop()
    else:
        loop = uvloop.new_event_loop()
    loop.set_exception_handler(_on_exception)
    thread = threading.Thread(target=loop.run_forever, name="starpir", daemon=True)
    thread.start()
    return loop, thread


def _on_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # grpcio wakes all its loops through one socket; those that lose the race raise this.
    if not isinstance(context.get("exception"), BlockingIOError):
        loop.default_exception_handler(context)


def submit(work: Coroutine[Any, Any, Result]) -> Future[Result]:
    try:
        # Before the lock, which a fork may have inherited in the hands of a thread that is gone.
        forks.claim()
        with _starting:
            loop, thread = _shared_loop()
        if threading.current_thread() is thread:
            raise InputError(
                "A progress callback cannot call the client. Hand the work to a thread."
            )
    except Error:
        work.close()
        raise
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

"""Makes a closed channel's sockets close at once.

gRPC keeps a connection until every call made on it has been freed, and a call that was cancelled or
failed can sit in a reference cycle. Its socket would then close at the next garbage collection,
whose moment depends on what is done with the item.
"""

import asyncio
import gc
import threading
import weakref

# gRPC's own threads take a moment to let go of a cancelled call.
_PAUSES = (0, 0.001, 0.004, 0.02, 0.1)

_lock = threading.Lock()
_broken_off: weakref.WeakSet[object] = weakref.WeakSet()


def note(call: object) -> None:
    """Takes note of a call that did not run to its end."""
    with _lock:
        _broken_off.add(call)


async def release() -> None:
    """Frees those calls. It collects garbage only if one is left without that."""
    with _lock:
        left = weakref.WeakSet(_broken_off)
    for number, pause in enumerate(_PAUSES):
        if not left:
            return
        await asyncio.sleep(pause)
        if left and number:
            # Young objects first, since a full collection takes long in a large program.
            gc.collect(min(number, 2))
    # Something still refers to these, such as an error that the program has kept.
    with _lock:
        _broken_off.difference_update(left)

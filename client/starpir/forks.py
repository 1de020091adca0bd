"""gRPC does not survive a fork: a child that calls it after its parent did crashes or hangs."""

import os
import weakref

from starpir.errors import ForkError

_first_user: int | None = None
_connected: weakref.WeakSet[object] = weakref.WeakSet()


def inherited() -> bool:
    """Whether this process was forked from one that had made a call."""
    return _first_user not in (None, os.getpid())


def check() -> None:
    if inherited():
        raise ForkError(
            "This process is a fork of one that had already used starpir, and gRPC does not "
            "survive a fork. Start workers with multiprocessing.get_context('spawn'), or make the "
            "first call after the fork: in each worker, and not while a server preloads your code."
        )


def claim() -> None:
    """Comes before any use of gRPC."""
    global _first_user
    check()
    _first_user = os.getpid()


def never_free_in_a_child(holder: object) -> None:
    """Freeing a parent's last channel waits for a thread that the child lacks, and for ever in
    older releases of gRPC. That would happen as the child exits."""
    _connected.add(holder)


def _in_child() -> None:
    if inherited():
        import ctypes

        for holder in _connected:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(holder))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)

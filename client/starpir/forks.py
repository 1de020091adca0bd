"""gRPC does not survive a fork: a child that calls it after its parent did crashes or hangs."""

import os

from starpir.errors import ForkError

_first_user: int | None = None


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

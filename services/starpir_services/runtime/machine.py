"""What this machine offers."""

import contextlib
import os
from pathlib import Path


def cores() -> int:
    """The cores that this process may run on, and that its container's limit pays for."""
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # The quota is "max" where there is no limit.
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, -(-quota // period))
    return count


def keep_freed_memory() -> None:
    """Has the allocator reuse message-sized buffers, instead of faulting in new pages for each.

    glibc keeps up to twice the largest block that it has seen freed. This one is never touched.
    """
    bytes(24 << 20)

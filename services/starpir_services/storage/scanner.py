"""Scans shares on a pool of threads, and lets concurrent queries share one pass.

A share is cut into ranges of slots. A query starts at whichever range another query over the
same columns has reached and goes once around, so that the two read the memory together and a
lone query waits for nothing. Clients take turns range by range.
"""

import asyncio
import contextlib
import threading
from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from starpir import limits
from starpir.field import Bytes, scan
from starpir_services.storage.sharefile import Share

# About what one step reads: long enough to hide Python, short enough to notice a cancellation.
_RANGE_BYTES = 16 * limits.MIB
# Past this many outputs the arithmetic is the limit, and sharing a pass saves nothing.
_SHARED_ROWS = 64


@dataclass(frozen=True)
class Window:
    """The columns `first` to `first + width` of each of a share's stripes."""

    share: Share
    stripes: int
    stripe_width: int
    first: int
    width: int


@dataclass(eq=False)
class _Job:
    client: str
    window: Window
    query: Bytes = field(repr=False)
    bounds: list[int]
    result: asyncio.Future[Bytes]
    position: int = 0
    started: int = 0
    finished: int = 0
    # One sum for each thread, so that no two write the same memory.
    sums: dict[int, Bytes] = field(default_factory=dict, repr=False)

    @property
    def ranges(self) -> int:
        return len(self.bounds) - 1

    def sum_for(self, thread: int) -> Bytes:
        if thread not in self.sums:
            self.sums[thread] = np.zeros((len(self.query), self.window.width), np.uint8)
        return self.sums[thread]


class Scanner:
    def __init__(self, threads: int, registry: CollectorRegistry) -> None:
        self.threads = threads
        self._loop = asyncio.get_running_loop()
        self._changed = threading.Condition()
        # The client whose turn it is comes first.
        self._jobs: OrderedDict[str, list[_Job]] = OrderedDict()
        self._closed = False
        self._steps = Counter("starpir_scan_steps", "Ranges of slots read", registry=registry)
        self._served = Counter(
            "starpir_scan_query_steps", "Ranges read, once for each query served", registry=registry
        )
        for number in range(threads):
            threading.Thread(target=self._work, args=(number,), name="scan", daemon=True).start()

    def submit(self, client: str, window: Window, query: Bytes) -> asyncio.Future[Bytes]:
        """The answer (rows, width) to a query (rows, slots, stripes). Cancel it to stop."""
        job = _Job(client, window, query, _bounds(window, len(query)), self._loop.create_future())
        with self._changed:
            if leader := next((other for other in self._all() if _can_share(job, other)), None):
                job.position = leader.position
            self._jobs.setdefault(client, []).append(job)
            self._changed.notify(min(job.ranges, self.threads))
        job.result.add_done_callback(lambda _: self._withdraw(job))
        return job.result

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _all(self) -> list[_Job]:
        return [job for jobs in self._jobs.values() for job in jobs]

    def _withdraw(self, job: _Job) -> None:
        with self._changed:
            jobs = self._jobs.get(job.client, [])
            if job in jobs:
                jobs.remove(job)
                if not jobs:
                    del self._jobs[job.client]

    def _work(self, thread: int) -> None:
        while self._step(thread):
            pass

    def _step(self, thread: int) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closed)
            if self._closed:
                return False
            position, group = self._take()
        try:
            _scan_range(group, position, thread)
        except Exception as error:
            for job in group:
                self._settle(job, error)
            return True
        self._steps.inc()
        self._served.inc(len(group))
        for job in group:
            with self._changed:
                job.finished += 1
                complete = job.finished == job.ranges
            if complete:
                total, *others = job.sums.values()
                for other in others:
                    total ^= other
                self._settle(job, total)
        return True

    def _take(self) -> tuple[int, list[_Job]]:
        """The next range of the first client's oldest job, and every job that needs it too."""
        client, (leader, *_) = next(iter(self._jobs.items()))
        self._jobs.move_to_end(client)
        position, group, rows = leader.position, [leader], len(leader.query)
        for job in self._all():
            fits = job is not leader and rows + len(job.query) <= _SHARED_ROWS
            if fits and job.position == position and _can_share(job, leader):
                group.append(job)
                rows += len(job.query)
        for job in group:
            job.position = (position + 1) % job.ranges
            job.started += 1
            if job.started == job.ranges:
                self._withdraw(job)
        return position, group

    def _settle(self, job: _Job, outcome: Bytes | Exception) -> None:
        def settle() -> None:
            if job.result.done():
                return
            if isinstance(outcome, Exception):
                job.result.set_exception(outcome)
            else:
                job.result.set_result(outcome)

        # The loop may have closed while the last step ran.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(settle)


def _can_share(job: _Job, other: _Job) -> bool:
    return job.window == other.window and len(job.query) + len(other.query) <= _SHARED_ROWS


def _bounds(window: Window, rows: int) -> list[int]:
    """The slots at which ranges begin, and the slot count. Equal for jobs that can share."""
    header = window.share.header
    # A window reads only its part of each slot, so a range may span more of the share.
    step = _RANGE_BYTES * window.stripe_width // window.width // (1 + rows // _SHARED_ROWS)
    marks = np.arange(step, header.data_bytes - step // 2, step, dtype=np.uint64)
    inner = set(np.searchsorted(window.share.offsets, marks).tolist())
    return [0, *sorted(at for at in inner if 0 < at < header.slot_count), header.slot_count]


def _scan_range(group: list[_Job], position: int, thread: int) -> None:
    window = group[0].window
    start, stop = group[0].bounds[position : position + 2]
    if len(group) == 1:
        coefficients, out = group[0].query[:, start:stop], group[0].sum_for(thread)
    else:
        coefficients = np.concatenate([job.query[:, start:stop] for job in group])
        out = np.zeros((len(coefficients), window.width), np.uint8)
    offsets = window.share.offsets[start : stop + 1]
    scan(window.share.data, offsets, coefficients, window.stripe_width, window.first, out)
    if len(group) > 1:
        for job in group:
            rows, out = out[: len(job.query)], out[len(job.query) :]
            total = job.sum_for(thread)
            total ^= rows

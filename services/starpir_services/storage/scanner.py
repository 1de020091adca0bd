"""Scans shares on a pool of threads, and lets concurrent queries share one pass.

A share is cut into ranges of slots. A query starts at whichever range another query over the
same columns has reached and goes once around, so that the two read the memory together and a
lone query waits for nothing. Clients take turns range by range, and so do a client's oldest query
and its shortest. A scan that is quicker than a trip to another thread is done on the spot.
"""

import asyncio
import contextlib
import math
import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from prometheus_client import CollectorRegistry, Counter

from starpir import limits
from starpir.field import Bytes, scan
from starpir.scheme.groups import Grouping
from starpir_services.storage.sharefile import Share

# About what one step reads: long enough to hide Python, short enough to notice a cancellation.
_RANGE_BYTES = 32 * limits.MIB
# Past this many outputs the arithmetic is the limit, and sharing a pass saves nothing.
_SHARED_ROWS = 64
# What one query's sums may take together. A larger answer is scanned by fewer threads at once.
_SUMS_BYTES = 64 * limits.MIB
# A step works out at most this many slots' groups, over all tables, however narrow the slots are.
_RANGE_GROUPS = 1 << 20
# The event loop itself scans up to this much, counting the share once for each row of the query.
_ON_THE_SPOT_BYTES = 16 * limits.MIB
# It must not wait for a disk, so only in a share that was scanned this recently.
_WARM_SECONDS = 10


def most_threads(answer_bytes: int) -> int:
    return max(_SUMS_BYTES // answer_bytes, 1)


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
    grouping: Grouping
    bounds: list[int]
    result: asyncio.Future[Bytes]
    position: int = 0
    started: int = 0
    finished: int = 0
    # The sums that no thread is adding to. Each takes one, so that no two write the same memory.
    sums: list[Bytes] = field(default_factory=list, repr=False)

    @property
    def ranges(self) -> int:
        return len(self.bounds) - 1

    @property
    def dimensions(self) -> tuple[int, int]:
        return len(self.query) * self.grouping.groups, self.window.width

    @property
    def may_advance(self) -> bool:
        return self.started - self.finished < most_threads(math.prod(self.dimensions))

    @property
    def work_left(self) -> float:
        return (
            len(self.query) * self.window.share.header.data_bytes * (1 - self.started / self.ranges)
        )

    @contextlib.contextmanager
    def a_sum(self) -> Iterator[Bytes]:
        try:
            total = self.sums.pop()
        except IndexError:
            total = np.zeros(self.dimensions, np.uint8)
        yield total
        self.sums.append(total)


class Scanner:
    def __init__(self, threads: int, registry: CollectorRegistry) -> None:
        self.threads = threads
        self._loop = asyncio.get_running_loop()
        self._changed = threading.Condition()
        # The client whose turn it is comes first.
        self._jobs: OrderedDict[str, list[_Job]] = OrderedDict()
        # The clients whose next turn goes to their shortest query.
        self._hurried: set[str] = set()
        self._closed = False
        self._warm_until = weakref.WeakKeyDictionary[Share, float]()
        self._steps = Counter("starpir_scan_steps", "Ranges of slots read", registry=registry)
        self._served = Counter(
            "starpir_scan_query_steps", "Ranges read, once for each query served", registry=registry
        )
        for _ in range(threads):
            threading.Thread(target=self._work, name="scan", daemon=True).start()

    def on_the_spot(self, window: Window, query: Bytes) -> Bytes | None:
        """The answer to a query without groups, or None if it must be submitted."""
        share, now = window.share, time.monotonic()
        if not _is_quick(window, query) or now >= self._warm_until.get(share, 0):
            return None
        sums = np.zeros((len(query), window.width), np.uint8)
        scan(share.data, share.offsets, query, window.width, 0, sums)
        self._warm_until[share] = now + _WARM_SECONDS
        self._steps.inc()
        self._served.inc()
        return sums

    def submit(
        self, client: str, window: Window, query: Bytes, grouping: Grouping
    ) -> asyncio.Future[Bytes]:
        """The answer (rows * groups, width) to a query (rows, slots, stripes). Cancel to stop."""
        bounds = _bounds(window, len(query), grouping)
        job = _Job(client, window, query, grouping, bounds, self._loop.create_future())
        if _is_quick(window, query) and grouping.groups == 1:
            job.result.add_done_callback(lambda result: self._note_warm(window.share, result))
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

    def _note_warm(self, share: Share, result: asyncio.Future[Bytes]) -> None:
        if not result.cancelled():
            self._warm_until[share] = time.monotonic() + _WARM_SECONDS

    def _all(self) -> list[_Job]:
        return [job for jobs in self._jobs.values() for job in jobs]

    def _withdraw(self, job: _Job) -> None:
        with self._changed:
            jobs = self._jobs.get(job.client, [])
            if job in jobs:
                jobs.remove(job)
                if not jobs:
                    del self._jobs[job.client]
                    self._hurried.discard(job.client)

    def _work(self) -> None:
        while self._step():
            pass

    def _step(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or any(j.may_advance for j in self._all()))
            if self._closed:
                return False
            position, jobs = self._take()
        try:
            _scan_range(jobs, position)
        except Exception as error:
            for job in jobs:
                self._settle(job, error)
            return True
        self._steps.inc()
        self._served.inc(len(jobs))
        for job in jobs:
            with self._changed:
                job.finished += 1
                complete = job.finished == job.ranges
            if complete:
                total, *others = job.sums
                for other in others:
                    total ^= other
                self._settle(job, total)
        return True

    def _take(self) -> tuple[int, list[_Job]]:
        """The next range of the job whose turn it is, and every job that needs it too."""
        client = next(job.client for job in self._all() if job.may_advance)
        ready = [job for job in self._jobs[client] if job.may_advance]
        leader = min(ready, key=lambda job: job.work_left) if client in self._hurried else ready[0]
        self._hurried ^= {client}
        self._jobs.move_to_end(client)
        position, jobs, rows = leader.position, [leader], len(leader.query)
        for job in self._all():
            fits = job is not leader and job.may_advance and rows + len(job.query) <= _SHARED_ROWS
            if fits and job.position == position and _can_share(job, leader):
                jobs.append(job)
                rows += len(job.query)
        for job in jobs:
            job.position = (position + 1) % job.ranges
            job.started += 1
            if job.started == job.ranges:
                self._withdraw(job)
        return position, jobs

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


def _is_quick(window: Window, query: Bytes) -> bool:
    whole = window.width == window.stripe_width
    return whole and len(query) * window.share.header.data_bytes <= _ON_THE_SPOT_BYTES


def _can_share(job: _Job, other: _Job) -> bool:
    ungrouped = job.grouping.groups == other.grouping.groups == 1
    fit = len(job.query) + len(other.query) <= _SHARED_ROWS
    return ungrouped and fit and job.window == other.window


def _bounds(window: Window, rows: int, grouping: Grouping) -> list[int]:
    """The slots at which ranges begin, and the slot count. Equal for jobs that can share."""
    header = window.share.header
    # A window reads only its part of each slot, so a range may span more of the share.
    step = _RANGE_BYTES * window.stripe_width // window.width // (1 + rows // _SHARED_ROWS)
    if header.data_bytes <= step and grouping.groups == 1:
        return [0, header.slot_count]
    marks = np.arange(step, header.data_bytes - step // 2, step, dtype=np.uint64)
    inner = set(np.searchsorted(window.share.offsets, marks).tolist())
    if grouping.groups > 1:
        inner.update(range(0, header.slot_count, _RANGE_GROUPS // grouping.tables))
    return [0, *sorted(at for at in inner if 0 < at < header.slot_count), header.slot_count]


def _scan_range(jobs: list[_Job], position: int) -> None:
    leader, window = jobs[0], jobs[0].window
    start, stop = leader.bounds[position : position + 2]
    share = (window.share.data, window.share.offsets[start : stop + 1])
    if len(jobs) == 1:
        first, grouping = window.share.header.first_slot, leader.grouping
        groups = grouping.of_range(first + start, first + stop) if grouping.groups > 1 else None
        with leader.a_sum() as out:
            coefficients = leader.query[:, start:stop]
            scan(*share, coefficients, window.stripe_width, window.first, out, groups)
        return
    coefficients = np.concatenate([job.query[:, start:stop] for job in jobs])
    out = np.zeros((len(coefficients), window.width), np.uint8)
    scan(*share, coefficients, window.stripe_width, window.first, out)
    for job in jobs:
        rows, out = out[: len(job.query)], out[len(job.query) :]
        with job.a_sum() as total:
            total ^= rows

"""The scan against the limits of the machine: a plain read of memory, and ISA-L."""

import itertools
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Bytes, Groups, Offsets
from starpir.field.dispatch import NativeBackend, native_backends
from starpir.limits import KIB, MIB
from starpir.scheme.bound import least_groups
from starpir.scheme.groups import SEED_BYTES, Grouping
from starpir_services.bench import isal
from starpir_services.bench.measure import Line, Skipped, best_seconds, require

RUNS = 7
# Enough to outgrow the caches while candidates for a baseline are compared.
TRIAL_BYTES = 128 * MIB
FINALISTS = 3
# Aligned writes of this size let Linux cache and map the file in huge pages.
WRITE_BYTES = 4 * MIB
# Many outputs take long, and their speed does not depend on the size once past the caches.
MANY_OUTPUTS_BYTES = 256 * MIB
CHECKED_COLUMNS = 24
# What a node stores of a 64 KiB file at k = 4.
FILE_ROW = 16_402
GROUPED_ITEMS, GROUPED_TABLES = 1024, 4
WIDTHS = {"4 KiB": 4 * KIB, "64 KiB": 64 * KIB, "1 MiB": MIB}
# Streams, bytes of prefetch, and the cache level to prefetch into.
READS = [
    (streams, ahead, locality)
    for streams in (1, 2, 4, 6, 8, 12, 16)
    for ahead, locality in [(0, 0), *itertools.product((256, 512, 1024), (0, 2, 3))]
]

Job = Callable[[], object]


@dataclass(frozen=True)
class Workload:
    """Random queries, shape (outputs, M, 1), on slots of at most `width` bytes."""

    data: Bytes
    offsets: Offsets
    query: Bytes
    width: int
    groups: Groups | None = None
    groups_per_table: int = 1

    @classmethod
    def over(cls, memory: Bytes, shortest: int, longest: int, outputs: int) -> "Workload":
        rng = np.random.default_rng(0)
        count = 2 * len(memory) // (shortest + longest)
        ends = np.cumsum(rng.integers(shortest, longest + 1, count))
        offsets = np.append(0, ends[ends <= len(memory)]).astype(np.uint64)
        query = rng.integers(0, 256, (outputs, len(offsets) - 1, 1), np.uint8)
        return cls(memory[: offsets[-1]], offsets, query, longest)

    def grouped(self, tables: int, count: int) -> "Workload":
        groups = Grouping(tables, count, bytes(SEED_BYTES)).of_range(0, self.query.shape[1])
        return replace(self, groups=groups, groups_per_table=count)

    def scan(self, outputs: slice = slice(None), part: int = 0, parts: int = 1) -> Bytes:
        a, b = (self.query.shape[1] * edge // parts for edge in (part, part + 1))
        query = self.query[outputs, a:b]
        groups = None if self.groups is None else self.groups[:, a:b]
        out = np.zeros((self.groups_per_table * len(query), self.width), np.uint8)
        field.scan(self.data, self.offsets[a : b + 1], query, self.width, 0, out, groups)
        return out

    def check(self, answer: Bytes) -> Bytes:
        """Recomputes columns spread over the whole width, without the kernel."""
        offsets = self.offsets.astype(np.intp)
        groups = np.zeros((1, len(offsets) - 1), np.intp) if self.groups is None else self.groups
        rounds = len(self.query) // len(groups)
        tables, s = np.divmod(np.arange(len(self.query))[:, None], rounds)
        rows = (tables * self.groups_per_table + groups[tables[:, 0]]) * rounds + s
        for column in np.linspace(0, self.width - 1, CHECKED_COLUMNS, dtype=np.intp):
            places = offsets[:-1] + column
            stored = self.data.take(places, mode="clip") * (places < offsets[1:])
            expected = np.zeros(len(answer), np.uint8)
            np.bitwise_xor.at(expected, rows, field.MUL[self.query[:, :, 0], stored])
            require(np.array_equal(answer[:, column], expected), "The scan")
        return answer

    def speed(self, seconds: float) -> float:
        return len(self.data) / seconds / 1e9


class PlainRead:
    """The fastest few ways to read memory on this machine, in its widest instruction set."""

    def __init__(self, backend: NativeBackend, memory: Bytes) -> None:
        self._read = backend.read
        self._ways = READS
        trial = memory[:TRIAL_BYTES]
        seconds = best_seconds(self.jobs(partial(self._read, trial)), 2)
        self._ways = sorted(READS, key=lambda way: seconds[self._name(way)])[:FINALISTS]
        expected = np.bitwise_xor.reduce(memory)
        require(all(self._read(memory, *way) == expected for way in self._ways), "The plain read")

    @staticmethod
    def _name(way: tuple[int, int, int]) -> str:
        return "{} streams, prefetch {} B, locality {}".format(*way)

    def jobs(self, read: Callable[..., object]) -> dict[str, Job]:
        return {self._name(way): partial(read, *way) for way in self._ways}

    def compare(self, name: str, work: Workload, target: float, threads: int = 1) -> Line:
        pieces = np.array_split(work.data, threads)
        with ThreadPoolExecutor(threads) as pool:
            spread = pool.map if threads > 1 else map

            def scan() -> Bytes:
                parts = spread(lambda part: work.scan(part=part, parts=threads), range(threads))
                total, *rest = parts
                for each in rest:
                    total ^= each
                return total

            def read(*way: int) -> list[int]:
                return list(spread(lambda piece: self._read(piece, *way), pieces))

            work.check(scan())
            seconds = best_seconds({"scan": scan, **self.jobs(read)}, RUNS)
        ours = work.speed(seconds.pop("scan"))
        way = min(seconds, key=seconds.__getitem__)
        baseline = "plain read" if threads == 1 else f"plain read on {threads} threads"
        details = {"kernel": field.active(), "read": way}
        return Line(name, ours, baseline, work.speed(seconds[way]), "GB/s", ">=", target, details)


def _against_isal(memory: Bytes, outputs: int) -> Line | Skipped:
    name = f"Scan against ISA-L, {outputs} output{'s' * (outputs > 1)}"
    library = isal.library()
    if library is None:
        return Skipped(name, "ISA-L is not installed; Debian calls it libisal2.")

    def product(work: Workload, grouping: isal.Grouping) -> isal.Product:
        return isal.Product(
            library, work.query[:, :, 0], work.data.reshape(-1, work.width), grouping
        )

    def net_seconds(products: dict[str, isal.Product], runs: int, **more: Job) -> dict[str, float]:
        gross = best_seconds({key: each.compute for key, each in products.items()} | more, runs)
        calls = best_seconds({key: each.call_only for key, each in products.items()}, runs)
        # On a tiny share, noise could make the calls seem to take longer than the work.
        return {key: max(time - calls.get(key, 0), time / 2) for key, time in gross.items()}

    trial = Workload.over(memory[:TRIAL_BYTES], 64 * KIB, 64 * KIB, outputs)
    seconds = net_seconds({str(each): product(trial, each) for each in isal.GROUPINGS}, 2)
    work = Workload.over(memory, 64 * KIB, 64 * KIB, outputs)
    best = sorted(isal.GROUPINGS, key=lambda each: seconds[str(each)])[:2]
    finalists = {str(each): product(work, each) for each in best}
    answer = work.check(work.scan())
    require(all(np.array_equal(each.compute(), answer) for each in finalists.values()), "ISA-L")
    seconds = net_seconds(finalists, RUNS, scan=work.scan)
    ours = work.speed(seconds.pop("scan"))
    grouping = min(seconds, key=seconds.__getitem__)
    details = {"kernel": field.active(), "grouping": grouping}
    theirs = work.speed(seconds[grouping])
    return Line(name, ours, "ISA-L ec_encode_data", theirs, "GB/s", ">=", 1.15, details)


def _batch(name: str, work: Workload) -> Line:
    items = len(work.query)

    def singly() -> Bytes:
        return np.vstack([work.scan(slice(item, item + 1)) for item in range(items)])

    require(np.array_equal(work.check(work.scan()), singly()), "The batched scan")
    seconds = best_seconds({"batch": work.scan, "singly": singly}, 4)
    ours, theirs = items / seconds["batch"], items / seconds["singly"]
    details = {"kernel": field.active()}
    return Line(name, ours, f"{items} single scans", theirs, "items/s", ">=", 2.5, details)


def _mapped_file(memory: Bytes, read: PlainRead) -> Line:
    with tempfile.TemporaryFile() as file:
        for start in range(0, len(memory), WRITE_BYTES):
            file.write(memory[start : start + WRITE_BYTES].data)
        file.flush()
        os.fsync(file.fileno())
        share = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    work = Workload.over(np.frombuffer(share, np.uint8), FILE_ROW, FILE_ROW, 1)
    return read.compare(f"Scan of a mapped file, S=1, rows of {FILE_ROW} B", work, 0.75)


def _grouped(memory: Bytes, read: PlainRead) -> Line:
    tables, count = GROUPED_TABLES, least_groups(GROUPED_ITEMS, GROUPED_TABLES)
    work = Workload.over(memory, 700, 1300, 2 * tables).grouped(tables, count)
    name = f"Scan for {GROUPED_ITEMS} items in {tables} tables, S=2, ragged rows of 1 kB ± 30%"
    return read.compare(name, work, 0.2)


def _against_reads(memory: Bytes, read: PlainRead) -> Iterator[Line | Skipped]:
    for outputs, target in ((1, 0.9), (2, 0.75)):
        for label, width in WIDTHS.items():
            work = Workload.over(memory, width, width, outputs)
            yield read.compare(f"Scan, S={outputs}, rows of {label}", work, target)
    for label, shortest, longest in (
        ("ragged rows of 1 B to 128 KiB", 1, 128 * KIB),
        ("ragged rows of 4 KiB ± 10%", 3686, 4506),
        ("rows of 256 B", 256, 256),
    ):
        yield read.compare(f"Scan, S=1, {label}", Workload.over(memory, shortest, longest, 1), 0.75)
    name = "Scan, S=2, ragged rows of 512 B ± 30%"
    yield read.compare(name, Workload.over(memory, 358, 666, 2), 0.7)
    yield _mapped_file(memory, read)
    yield _grouped(memory[:MANY_OUTPUTS_BYTES], read)
    name = "Scan on two cores, S=1, rows of 64 KiB"
    if (os.cpu_count() or 1) < 2:
        yield Skipped(name, "This machine has one core.")
    else:
        yield read.compare(name, Workload.over(memory, 64 * KIB, 64 * KIB, 1), 0.8, threads=2)


def run(size: int) -> Iterator[Line | Skipped]:
    """Measures scans of a share of `size` bytes."""
    if size < MIB:
        raise InputError(f"The scan benchmark needs a share of at least {MIB} bytes, not {size}.")
    backend = next(iter(native_backends().values()), None)
    if backend is None:
        yield Skipped("Scan", "The C kernel is not installed; reinstall with a C compiler.")
        return
    memory = np.random.default_rng(0).bit_generator.random_raw(size // 8).view(np.uint8)
    yield from _against_reads(memory, PlainRead(backend, memory))
    for outputs in (1, 2):
        yield _against_isal(memory, outputs)
    memory = memory[:MANY_OUTPUTS_BYTES]
    yield _against_isal(memory, 16)
    for label, width in ((f"{FILE_ROW} B", FILE_ROW), ("64 KiB", 64 * KIB)):
        work = Workload.over(memory, width, width, 32)
        yield _batch(f"32 items in one batch, S=1, rows of {label}", work)

"""Reads a version's slots back from any k good nodes, verifying each one."""

import asyncio
import hashlib
import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from starpir import background, field, files, limits
from starpir.errors import FormatError, UnavailableError
from starpir.field import Bytes
from starpir.formats import slot
from starpir.formats.manifest import VerifiedManifest
from starpir.scheme import locate, storage
from starpir.scheme.decode import DEFAULT_BUDGET
from starpir.transport import calls
from starpir.transport.faults import Fault, summary
from starpir.transport.namelist import fetch_history, fetch_names
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress

_IN_MEMORY_BYTES = 8 * limits.MIB
_BATCH_SLOTS = 1 << 14
# Of one node, for slots that lie apart.
_READS_AT_ONCE = 8

# An offset and a length in a share.
_Range = tuple[int, int]


@dataclass(frozen=True)
class Recovered:
    """`stored` is the slot as it was encoded: padded to a whole column."""

    stored: Bytes
    slot: slot.VerifiedSlot

    @property
    def content(self) -> memoryview:
        return self.slot.content


@dataclass
class _LayoutGroup:
    """Nodes that agree on where the slots lie. Those that last gave a good slot come first."""

    nodes: list[int]
    offsets: NDArray[np.int64]


class Recovery:
    """`wrong` collects the nodes whose bytes were read and found to differ.

    `widths` are sure where a slot has been read, and everywhere if `layout`, the start of their
    SHA-256 in hex, is given.
    """

    def __init__(
        self,
        fleet: Fleet,
        manifest: VerifiedManifest,
        nodes: Collection[int],
        spool: Path | None,
        layout: str = "",
    ) -> None:
        self.wrong: set[int] = set()
        self.manifest = manifest
        self.read_bytes = 0
        self._fleet = fleet
        self._k = manifest.value.params.k
        self._key = fleet.description.publisher_key
        self._spool = spool
        self._faults: dict[int, Fault] = {}
        self._groups = self._read_layouts(nodes, layout)
        if not self._groups:
            raise self._lost(0)
        self.widths = np.diff(self._groups[0].offsets)
        self.share_bytes = int(self._groups[0].offsets[-1])
        self._holders = list(self._groups[0].nodes)
        self.history = background.run(
            fetch_history(fleet.channels, manifest, self._patience(), self._holders)
        )

    def names(self) -> list[str]:
        channels = self._fleet.channels
        return background.run(fetch_names(channels, self.manifest, self._patience(), self._holders))

    def slots(
        self, progress: Progress, stage: str, indices: Sequence[int] | None = None
    ) -> Iterator[Recovered]:
        """All of them, or those at `indices`, which rise."""
        left = np.arange(len(self.widths)) if indices is None else np.array(indices, np.int64)
        done, total = 0, self._k * int(self.widths[left].sum())
        while len(left):
            if not self._groups:
                raise self._lost(int(left[0]))
            before = len(left)
            for recovered in self._batch(self._groups[0], left[:_BATCH_SLOTS]):
                self.widths[left[0]], left = len(recovered.stored) // self._k, left[1:]
                progress(stage, done := done + len(recovered.stored), total)
                yield recovered
            if len(left) == before:
                del self._groups[0]

    def _patience(self) -> calls.Deadline:
        return calls.Deadline.after(10 * self._fleet.timeout)

    def _read_layouts(self, nodes: Collection[int], layout: str) -> list[_LayoutGroup]:
        value, layouts = self.manifest.value, dict[bytes, list[int]]()
        request = pb.ReadWidthsRequest(manifest=self.manifest.message())

        async def ask(node: int, deadline: calls.Deadline) -> None:
            stub = self._fleet.channels.node(node, PublishingServiceStub)
            async with calls.replies(stub.ReadWidths(request, timeout=deadline.left)) as stream:
                packed = await calls.read_exactly(
                    (each.widths async for each in stream), 8 * value.slot_count
                )
            if np.frombuffer(packed, "<u8").max() > -(-value.slot_bytes // self._k):
                raise FormatError("its slots are wider than the manifest allows")
            if not hashlib.sha256(packed).hexdigest().startswith(layout):
                raise FormatError("its slots are not as wide as they were published")
            self.read_bytes += len(packed)
            layouts.setdefault(packed, []).append(node)

        seconds = self._fleet.timeout + 8 * value.slot_count / limits.SLOW_TRANSFER_RATE
        self._faults |= self._fleet.ask(nodes, ask, seconds).faults
        return [
            _LayoutGroup(
                sorted(members), np.concatenate([[0], np.cumsum(np.frombuffer(packed, "<i8"))])
            )
            for packed, members in sorted(layouts.items(), key=lambda entry: -len(entry[1]))
            if len(members) >= self._k
        ]

    def _batch(self, group: _LayoutGroup, indices: NDArray[np.int64]) -> Iterator[Recovered]:
        """About 1 MiB of each share, or one larger slot. Stops at a slot that is beyond help."""
        starts, k = group.offsets[indices], self._k
        ends = np.cumsum(group.offsets[indices + 1] - starts)
        count = max(int(np.searchsorted(ends, limits.CHUNK_BYTES, "right")), 1)
        bounds = [0, *ends[:count].tolist()]
        runs = [0, *(np.flatnonzero(np.diff(indices[:count]) != 1) + 1).tolist(), count]
        ranges = [(int(starts[a]), bounds[b] - bounds[a]) for a, b in itertools.pairwise(runs)]
        size, rows = bounds[-1], dict[int, Bytes]()
        self._fetch(group, rows, k, ranges)
        if len(rows) < k or not size:
            return
        out = self._allocate(k * size)
        storage.decode(k, rows, out)
        for index, left, right in zip(indices[:count].tolist(), bounds, bounds[1:], strict=False):
            stored = out[k * left : k * right]
            if (recovered := self._verified(index, stored)) is None:
                self._fetch(group, rows, len(group.nodes), ranges)
                recovered = self._search(
                    group, index, {n: row[left:right] for n, row in rows.items()}, stored
                )
                if recovered is None:
                    return
                if right < size:
                    storage.decode(
                        k, {n: rows[n][right:] for n in group.nodes[:k]}, out[k * right :]
                    )
            yield recovered

    def _search(
        self, group: _LayoutGroup, index: int, rows: dict[int, Bytes], out: Bytes
    ) -> Recovered | None:
        if not len(out):
            return None
        for subset in itertools.islice(locate.subsets(self._k, rows), DEFAULT_BUDGET):
            storage.decode(self._k, {node: rows[node] for node in subset}, out)
            if recovered := self._verified(index, out):
                group.nodes.sort(key=lambda node: node not in subset)
                self.wrong.update(
                    node for node, row in rows.items() if self._differs(node, row, out)
                )
                return recovered
        return None

    def _verified(self, index: int, stored: Bytes) -> Recovered | None:
        try:
            verified = slot.verify(self._key, self.history, index, stored)
        except FormatError:
            return None
        # More zeros would verify too, but would not give back the share that was published.
        exact = len(stored) - len(verified.content) - slot.OVERHEAD < self._k
        return Recovered(stored, verified) if exact else None

    def _differs(self, node: int, row: Bytes, stored: Bytes) -> bool:
        generator, k, step = field.vandermonde([node], self._k), self._k, limits.CHUNK_BYTES
        return any(
            not np.array_equal(
                field.encode(generator, stored[k * at : k * (at + step)])[0], row[at : at + step]
            )
            for at in range(0, len(row), step)
        )

    def _fetch(
        self, group: _LayoutGroup, rows: dict[int, Bytes], wanted: int, ranges: list[_Range]
    ) -> None:
        """Adds to `rows` until it has `wanted` nodes or none is left. Drops nodes that fail."""
        step, size = limits.CHUNK_BYTES, sum(length for _, length in ranges)
        reads = [
            (offset + at, min(step, length - at))
            for offset, length in ranges
            for at in range(0, length, step)
        ]

        async def read(node: int, offset: int, length: int) -> bytes:
            stub = self._fleet.channels.node(node, PublishingServiceStub)
            request = pb.ReadShareRequest(
                manifest=self.manifest.message(), offset=offset, length=length
            )
            data = (await calls.reply(stub.ReadShare(request, timeout=self._fleet.timeout))).data
            if len(data) != length:
                raise FormatError("it sent the wrong number of bytes")
            return data

        async def ask(node: int, deadline: calls.Deadline) -> Bytes:
            row, at = self._allocate(size), 0
            for first in range(0, len(reads), _READS_AT_ONCE):
                some = reads[first : first + _READS_AT_ONCE]
                tasks = [asyncio.create_task(read(node, *each)) for each in some]
                try:
                    for data in await asyncio.gather(*tasks):
                        row[at : at + len(data)], at = np.frombuffer(data, np.uint8), at + len(data)
                finally:
                    await calls.cancel(*tasks)
            self.read_bytes += size
            return row

        while nodes := [node for node in group.nodes if node not in rows][
            : max(wanted - len(rows), 0)
        ]:
            seconds = self._fleet.timeout + len(nodes) * size / limits.SLOW_TRANSFER_RATE
            seconds += len(reads) / _READS_AT_ONCE
            outcome = self._fleet.ask(nodes, ask, seconds)
            rows |= outcome.replies
            self._faults |= outcome.faults
            group.nodes = [node for node in group.nodes if node not in outcome.faults]

    def _allocate(self, size: int) -> Bytes:
        return (
            np.empty(size, np.uint8) if size <= _IN_MEMORY_BYTES else files.spool(size, self._spool)
        )

    def _lost(self, index: int) -> UnavailableError:
        causes = f" ({summary(self._faults)})" if self._faults else ""
        return UnavailableError(
            f"No {self._k} nodes give a slot {index} of '{self.manifest.value.name}' that "
            f"verifies{causes}. Bring more nodes back, or publish again from the source."
        )

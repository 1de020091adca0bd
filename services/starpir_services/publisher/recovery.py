"""Reads a version's slots back from any k good nodes, verifying each one."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from starpir import field, files, limits
from starpir.errors import FormatError, UnavailableError
from starpir.field import Bytes
from starpir.formats import slot
from starpir.formats.manifest import VerifiedManifest
from starpir.scheme import locate, storage
from starpir.scheme.decode import DEFAULT_BUDGET
from starpir.transport import calls
from starpir.transport.faults import Fault, summary
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress

_IN_MEMORY_BYTES = 8 * limits.MIB


@dataclass(frozen=True)
class Recovered:
    """`stored` is the slot as it was encoded: padded to a whole column."""

    stored: Bytes
    content: memoryview


@dataclass
class _LayoutGroup:
    """Nodes that agree on where the slots lie. Those that last gave a good slot come first."""

    nodes: list[int]
    offsets: NDArray[np.int64]


class Recovery:
    """`wrong` collects the nodes whose bytes were read and found to differ."""

    def __init__(
        self, fleet: Fleet, manifest: VerifiedManifest, nodes: Collection[int], spool: Path | None
    ) -> None:
        self.wrong: set[int] = set()
        self._fleet = fleet
        self._manifest = manifest
        self._k = manifest.value.params.k
        self._key = fleet.channels.party.description.publisher_key
        self._spool = spool
        self._faults: dict[int, Fault] = {}
        self._groups = self._read_layouts(nodes)
        if not self._groups:
            raise self._lost(0)
        self.share_bytes = int(self._groups[0].offsets[-1])

    def slots(self, progress: Progress, stage: str) -> Iterator[Recovered]:
        index = done = 0
        while index < self._manifest.value.slot_count:
            if not self._groups:
                raise self._lost(index)
            start = index
            for recovered in self._batch(self._groups[0], index):
                yield recovered
                index += 1
                done += len(recovered.stored)
                progress(stage, done, self._k * self.share_bytes)
            if index == start:
                del self._groups[0]

    def _read_layouts(self, nodes: Collection[int]) -> list[_LayoutGroup]:
        value, layouts = self._manifest.value, dict[bytes, list[int]]()
        request = pb.ReadWidthsRequest(manifest=self._manifest.message())

        async def ask(node: int, deadline: calls.Deadline) -> None:
            stub = self._fleet.channels.node(node, PublishingServiceStub)
            async with calls.replies(stub.ReadWidths(request, timeout=deadline.left)) as stream:
                packed = await calls.read_exactly(
                    (each.widths async for each in stream), 8 * value.slot_count
                )
            if np.frombuffer(packed, "<u8").max() > -(-value.slot_bytes // self._k):
                raise FormatError("its slots are wider than the manifest allows")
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

    def _batch(self, group: _LayoutGroup, first: int) -> Iterator[Recovered]:
        """About 1 MiB of each share, or one larger slot. Stops at a slot that is beyond help."""
        offsets, k = group.offsets, self._k
        stop = max(
            int(np.searchsorted(offsets, offsets[first] + limits.CHUNK_BYTES, "right")) - 1,
            first + 1,
        )
        base, size = int(offsets[first]), int(offsets[stop] - offsets[first])
        rows: dict[int, Bytes] = {}
        self._fetch(group, rows, k, base, size)
        if len(rows) < k or not size:
            return
        out = self._allocate(k * size)
        storage.decode(k, rows, out)
        for index in range(first, stop):
            left, right = int(offsets[index]) - base, int(offsets[index + 1]) - base
            stored = out[k * left : k * right]
            if (recovered := self._verified(index, stored)) is None:
                self._fetch(group, rows, len(group.nodes), base, size)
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
            content = slot.verify(self._key, self._manifest.value.version, index, stored).content
        except FormatError:
            return None
        # More zeros would verify too, but would not give back the share that was published.
        exact = len(stored) - len(content) - slot.OVERHEAD < self._k
        return Recovered(stored, content) if exact else None

    def _differs(self, node: int, row: Bytes, stored: Bytes) -> bool:
        generator, k, step = field.vandermonde([node], self._k), self._k, limits.CHUNK_BYTES
        return any(
            not np.array_equal(
                field.encode(generator, stored[k * at : k * (at + step)])[0], row[at : at + step]
            )
            for at in range(0, len(row), step)
        )

    def _fetch(
        self, group: _LayoutGroup, rows: dict[int, Bytes], wanted: int, base: int, size: int
    ) -> None:
        """Adds to `rows` until it has `wanted` nodes or none is left. Drops nodes that fail."""

        async def ask(node: int, deadline: calls.Deadline) -> Bytes:
            stub, row = self._fleet.channels.node(node, PublishingServiceStub), self._allocate(size)
            for at in range(0, size, limits.CHUNK_BYTES):
                length = min(limits.CHUNK_BYTES, size - at)
                request = pb.ReadShareRequest(
                    manifest=self._manifest.message(), offset=base + at, length=length
                )
                data = (
                    await calls.reply(stub.ReadShare(request, timeout=self._fleet.timeout))
                ).data
                if len(data) != length:
                    raise FormatError("it sent the wrong number of bytes")
                row[at : at + length] = np.frombuffer(data, np.uint8)
            return row

        while nodes := [node for node in group.nodes if node not in rows][
            : max(wanted - len(rows), 0)
        ]:
            seconds = self._fleet.timeout + len(nodes) * size / limits.SLOW_TRANSFER_RATE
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
            f"No {self._k} nodes give a slot {index} of '{self._manifest.value.name}' that "
            f"verifies{causes}. Bring more nodes back, or publish again from the source."
        )

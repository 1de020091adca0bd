"""Seals on every core. The VOPRF holds the GIL, so this takes processes.

They are plain subprocesses on pipes: multiprocessing would import the caller's script again,
and forking beside gRPC's threads is unsafe. A worker ends when its pipe closes.
"""

import collections
import contextlib
import functools
import itertools
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir.errors import InputError
from starpir.formats import oprf, seal
from starpir.formats.table import TableInfo
from starpir_services.runtime.machine import cores

_BATCH_ITEMS = 512
_BATCH_BYTES = 1 << 20


@dataclass(frozen=True)
class Sealer:
    """With a `table` it seals its entries; without, it maps UTF-8 names to their keys."""

    seed: bytes = field(repr=False)
    version: bytes
    recovery_key: bytes = field(repr=False)
    table: TableInfo | None = None

    def apply(self, batch: list[bytes]) -> list[bytes]:
        evaluator = oprf.Evaluator(self.seed, self.version)
        if self.table is None:
            return [evaluator.item_key(name.decode()) for name in batch]
        recovery, label_of = AESGCM(self.recovery_key), self.table.label_of
        item_key = functools.cache(evaluator.item_key)
        return [seal.seal_row(item_key(label_of(entry)), recovery, entry) for entry in batch]

    def map(self, inputs: Iterable[bytes]) -> Iterator[bytes]:
        """The results in order. A small job is not worth starting processes for."""
        batches = _batches(inputs)
        head = list(itertools.islice(batches, 4))
        if len(head) < 4 or cores() == 1:
            results: Iterable[list[bytes]] = map(self.apply, itertools.chain(head, batches))
        else:
            results = self._in_parallel(itertools.chain(head, batches))
        for result in results:
            yield from result

    def _in_parallel(self, batches: Iterable[list[bytes]]) -> Iterator[list[bytes]]:
        # One more than the cores, to cover the moments when a worker waits for its next batch.
        with contextlib.ExitStack() as stack:
            busy: collections.deque[_Worker] = collections.deque()
            for batch in batches:
                result = None
                if len(busy) > cores():
                    worker = busy.popleft()
                    result = worker.receive()
                else:
                    worker = stack.enter_context(contextlib.closing(_Worker()))
                    worker.send(vars(self))
                worker.send(batch)
                busy.append(worker)
                if result is not None:
                    yield result
            for worker in busy:
                yield worker.receive()


def _batches(inputs: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for item in inputs:
        batch.append(item)
        size += len(item)
        if len(batch) == _BATCH_ITEMS or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


class _Worker:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def send(self, value: Any) -> None:
        with contextlib.suppress(BrokenPipeError):
            _write(self._process.stdin, value)

    def receive(self) -> list[bytes]:
        result: list[bytes] | None = _read(self._process.stdout)
        if result is None:
            raise InputError("A sealing process died. Check the machine's memory, and try again.")
        return result

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(BrokenPipeError), self._process:
            pass


def _write(pipe: Any, value: Any) -> None:
    data = pickle.dumps(value)
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def _read(pipe: Any) -> Any:
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    return pickle.loads(data) if size and len(data) == size else None


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if settings := _read(sys.stdin.buffer):
        sealer = Sealer(**settings)
        while batch := _read(sys.stdin.buffer):
            _write(sys.stdout.buffer, sealer.apply(batch))


if __name__ == "__main__":
    _serve()

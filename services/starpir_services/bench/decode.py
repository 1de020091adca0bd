"""Decoding and verifying one slot, with and without liars."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from starpir import field
from starpir.errors import FormatError
from starpir.field import Bytes
from starpir.formats import slot
from starpir.limits import MIB
from starpir.scheme import storage
from starpir.scheme.decode import Decoder, Progress
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir_services.bench.measure import Line, best_seconds, require

_RUNS = 40
_SMALL = Params(9, 4, 1, 1, 1)
_LARGE = Params(20, 4, 2, 4, 1)


class _Retrieval:
    """Honest answers to a query for a signed slot of 1 MiB."""

    def __init__(self, params: Params) -> None:
        key = Ed25519PrivateKey.generate()
        self.params = params
        self.content = os.urandom(MIB)
        self._key, self._version = key.public_key(), os.urandom(16)
        signed = b"".join(slot.build(key, self._version, 0, MIB, [self.content]))
        self._width = params.stripe_width(len(signed))
        self._padded = signed.ljust(params.padded_bytes(len(signed)), b"\0")
        queries = Queries(params, 1, [0])
        self._answers = [
            field.matmul(queries.for_node(node)[:, 0], share.reshape(params.L, -1))
            for node, share in enumerate(storage.encode(params.n, params.k, self._padded), 1)
        ]

    def job(
        self, arrivals: Sequence[int], liars: int = 0, last_byte: bool = False
    ) -> Callable[[], Bytes]:
        """Decodes after each count of answers in `arrivals`. The liars answer first."""
        answers = [answer.copy() for answer in self._answers]
        for answer in answers[:liars]:
            if last_byte:
                answer[-1, -1] ^= 1
            else:
                answer ^= np.frombuffer(os.urandom(answer.size), np.uint8).reshape(answer.shape)
        out = np.empty(len(self._padded), np.uint8)

        def decode() -> Bytes:
            decoder = Decoder(self.params, self._width, out, self._accept)
            added, progress = 0, Progress.WAITING
            for count in arrivals:
                for node in range(added + 1, count + 1):
                    decoder.add(node, answers[node - 1])
                added = count
                while (progress := decoder.step()) is Progress.MORE:
                    pass
            require(progress is Progress.DONE, "Decoding")
            return out

        require(decode().tobytes() == self._padded, "Decoding")
        return decode

    def _accept(self, padded: Bytes) -> bool:
        try:
            slot.verify(self._key, self._version, 0, padded)
        except FormatError:
            return False
        return True


def _milliseconds(params: Params) -> dict[str, float]:
    retrieval = _Retrieval(params)
    n, enough, b = params.n, params.K, params.b
    jobs: dict[str, Callable[[], object]] = {
        "hash": lambda: hashlib.sha256(retrieval.content).digest(),
        "honest": retrieval.job([enough]),
        "liars": retrieval.job([n], b),
        "liars, late": retrieval.job([enough, n], b),
        "byte": retrieval.job([n], b, last_byte=True),
        "byte, late": retrieval.job([enough, n], b, last_byte=True),
    }
    return {name: 1000 * seconds for name, seconds in best_seconds(jobs, _RUNS).items()}


def _against_honest(name: str, times: dict[str, float], job: str, target: float) -> Line:
    # When the spare answers come late, a first candidate is decoded and refused meanwhile.
    late = {"ratio_with_late_spares": times[f"{job}, late"] / times["honest"]}
    return Line(name, times[job], "no liar", times["honest"], "ms", "<=", target, late)


def run() -> Iterator[Line]:
    small = _milliseconds(_SMALL)
    name = f"Decode and verify 1 MiB at {_SMALL}"
    yield Line(name, small["honest"], "SHA-256 of 1 MiB", small["hash"], "ms", "<=", 5)
    yield _against_honest("Decode with one liar", small, "liars", 2)
    yield _against_honest("Decode with one wrong byte in the last column", small, "byte", 3)
    large = _milliseconds(_LARGE)
    name = f"Decode with {_LARGE.b} liars at {_LARGE}"
    yield _against_honest(name, large, "liars", 3)
    yield _against_honest(f"{name}, each wrong in its last byte", large, "byte", 3)

"""A known-answer test, so that a wrong compiler or processor never corrupts a share."""

import hashlib

import numpy as np

from starpir.field.kernel import Kernel

# tests/field/test_dispatch.py recomputes this with arithmetic of its own.
KNOWN_ANSWER = "2cd08a0721baf6b9970cb17e3161f97d0ed1080ea0c5092a4e6ef20aff03d497"


def answer(kernel: Kernel) -> str:
    """A digest over every coefficient, each loop for many or few outputs, and ragged ends."""
    data = np.frombuffer(hashlib.shake_128(b"starpir self-test").digest(1 << 15), np.uint8)
    every_element = np.arange(256, dtype=np.uint8).reshape(256, 1)
    digest = hashlib.sha256(kernel.matmul(every_element, data[:70].reshape(1, 70)).data)
    for k in (1, 2, 3, 4, 8):
        rows = kernel.encode(data[: k * k].reshape(k, k), data[: k * 150])
        message = bytearray(rows.size)
        kernel.interleave(rows, message)
        digest.update(message)
    offsets = np.cumsum([3, 0, 17, *range(600, 1400, 50)], dtype=np.uint64)
    for outputs in (1, 2, 17):
        out = np.zeros((outputs, 650), np.uint8)
        query = data[: outputs * 36].reshape(outputs, 18, 2)
        kernel.scan(data, offsets, query, 700, 5, out)
        digest.update(out.data)
    return digest.hexdigest()


def passes(kernel: Kernel) -> bool:
    return answer(kernel) == KNOWN_ANSWER

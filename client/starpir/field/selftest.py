"""A known-answer test, so that a wrong compiler or processor never corrupts a share."""

import hashlib

import numpy as np

from starpir.field.kernel import Kernel

# tests/field/test_dispatch.py recomputes this with arithmetic of its own.
KNOWN_ANSWER = "3f57be56ea3ed1f63d3a69dc8597263daa3372644d872c05730917008818d02c"


def answer(kernel: Kernel) -> str:
    """A digest over every coefficient, each kind of loop, and ragged ends."""
    data = np.frombuffer(hashlib.shake_128(b"starpir self-test").digest(1 << 15), np.uint8)
    every_element = np.arange(256, dtype=np.uint8).reshape(256, 1)
    digest = hashlib.sha256(kernel.matmul(every_element, data[:70].reshape(1, 70)).data)
    for k in (1, 2, 3, 4, 8):
        rows = kernel.encode(data[: k * k].reshape(k, k), data[: k * 150])
        message = bytearray(rows.size)
        kernel.interleave(rows, message)
        digest.update(message)
    offsets = np.cumsum([3, 0, 17, *range(600, 1400, 50)], dtype=np.uint64)
    for outputs, columns in ((1, 650), (2, 650), (17, 650), (1, 250), (2, 100)):
        out = np.zeros((outputs, columns), np.uint8)
        query = data[: outputs * 36].reshape(outputs, 18, 2)
        for stripes in (1, 2):
            kernel.scan(data, offsets, query[:, :, :stripes], 700, 5, out)
            digest.update(out.data)
    # Groups of 7, 6, 5 and 0 slots, in two tables of three outputs each.
    groups = np.repeat(np.array([[3, 0, 1], [1, 2, 0]], np.uint32), [7, 6, 5], axis=1)
    out = np.zeros((24, 650), np.uint8)
    kernel.scan(data, offsets, data[:216].reshape(6, 18, 2), 700, 5, out, groups)
    digest.update(out.data)
    return digest.hexdigest()


def passes(kernel: Kernel) -> bool:
    return answer(kernel) == KNOWN_ANSWER

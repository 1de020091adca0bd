"""A known-answer test, so that a wrong compiler or processor never corrupts a share."""

import hashlib

import numpy as np

from starpir.field.kernel import Kernel

# tests/field/test_dispatch.py recomputes this with arithmetic of its own.
KNOWN_ANSWER = "3b45a88fc36de5bbb4de384360b1ac759f0d6d69de340b46367679ccbb045270"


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
    return digest.hexdigest()


def passes(kernel: Kernel) -> bool:
    return answer(kernel) == KNOWN_ANSWER

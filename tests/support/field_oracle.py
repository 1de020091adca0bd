"""GF(2^8) by long multiplication and division, with padding spelled out."""

import numpy as np


def _products():
    a, b = np.indices((256, 256))
    product = np.bitwise_xor.reduce([(b >> bit & 1) * (a << bit) for bit in range(8)])
    for bit in range(14, 7, -1):
        product ^= (product >> bit & 1) * (0x11D << (bit - 8))
    return product.astype(np.uint8)


PRODUCTS = _products()


def matmul(coefficients, rows):
    out = np.zeros((len(coefficients), rows.shape[1]), np.uint8)
    for factors, row in zip(coefficients.T, rows, strict=True):
        out ^= PRODUCTS[factors].take(row, axis=1)
    return out


def scan(data, offsets, query, width):
    outputs, slots, stripes = query.shape
    padded = np.zeros((slots, stripes * width), np.uint8)
    for m, row in enumerate(padded):
        slot = data[offsets[m] : offsets[m + 1]][: len(row)]
        row[: len(slot)] = slot
    return matmul(query.reshape(outputs, slots * stripes), padded.reshape(slots * stripes, width))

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


def grouped_scan(data, offsets, query, width, groups, count):
    """One whole scan for each group, with the coefficients of all other slots cleared."""
    tables = zip(np.split(query, len(groups)), groups, strict=True)
    queries = [rows * (table == group)[:, None] for rows, table in tables for group in range(count)]
    return scan(data, offsets, np.concatenate(queries), width)

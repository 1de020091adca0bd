"""Scalars and small matrices over GF(2^8) modulo 0x11D. Addition is XOR."""

from collections.abc import Iterable

import numpy as np

from starpir.errors import InputError
from starpir.field.arrays import Bytes, array

MODULUS = 0x11D
_UNITS = 255


def _powers_of_two() -> Bytes:
    powers = [1]
    for _ in range(_UNITS - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ MODULUS if doubled > 0xFF else doubled)
    return np.array(powers, np.uint8)


_EXP = _powers_of_two()
_LOG = np.zeros(256, np.intp)
_LOG[_EXP] = np.arange(_UNITS)

MUL: Bytes = np.tile(_EXP, 2)[_LOG[:, None] + _LOG]
MUL[0] = MUL[:, 0] = 0
MUL.flags.writeable = False


def _element(a: int | np.integer) -> int:
    if not 0 <= a <= 0xFF:
        raise InputError(f"A field element lies between 0 and 255, not {a}.")
    return int(a)


def power(a: int | np.integer, e: int) -> int:
    """`a` to the power `e`, which may be negative. Zero to the power zero is one."""
    if _element(a) == 0:
        if e < 0:
            raise InputError("Zero has no inverse.")
        return int(e == 0)
    return int(_EXP[int(_LOG[a]) * int(e) % _UNITS])


def inverse(a: int | np.integer) -> int:
    return power(a, -1)


def vandermonde(points: Iterable[int | np.integer], columns: int) -> Bytes:
    """Shape (len(points), columns); entry (i, j) is `points[i]` to the power `j`."""
    if columns < 0:
        raise InputError(f"columns must not be negative, not {columns}.")
    bases = np.array([_element(point) for point in points], np.intp)
    matrix: Bytes = _EXP[_LOG[bases, None] * np.arange(columns) % _UNITS]
    matrix[bases == 0, 1:] = 0
    return matrix


def row_reduce(matrix: Bytes) -> tuple[Bytes, list[int]]:
    """The reduced row echelon form, of the same shape, and the column of each pivot."""
    reduced = array(matrix, "matrix", 2).copy()
    pivots: list[int] = []
    for column in range(reduced.shape[1]):
        top = len(pivots)
        if top == len(reduced):
            break
        rest = reduced[:, column:]
        found = top + int(rest[top:, 0].argmax())
        if not rest[found, 0]:
            continue
        pivot_row = MUL[inverse(rest[found, 0])].take(rest[found])
        rest[found] = rest[top]
        rest ^= MUL.take(rest[:, 0], axis=0).take(pivot_row, axis=1)
        rest[top] = pivot_row
        pivots.append(column)
    return reduced, pivots


def rank(matrix: Bytes) -> int:
    return len(row_reduce(matrix)[1])


def invert(matrix: Bytes) -> Bytes:
    size, columns = array(matrix, "matrix", 2).shape
    if size != columns:
        raise InputError(f"Only a square matrix has an inverse, not one of shape {matrix.shape}.")
    reduced, pivots = row_reduce(np.hstack([matrix, np.eye(size, dtype=np.uint8)]))
    if pivots != list(range(size)):
        raise InputError("The matrix is singular, so it has no inverse.")
    return np.ascontiguousarray(reduced[:, size:])


def null_space(matrix: Bytes) -> Bytes:
    """Rows that form a basis of {x : matrix·x = 0}; shape (columns - rank, columns)."""
    reduced, pivots = row_reduce(matrix)
    free = sorted(set(range(matrix.shape[1])) - set(pivots))
    basis = np.zeros((len(free), matrix.shape[1]), np.uint8)
    basis[range(len(free)), free] = 1
    basis[:, pivots] = reduced[: len(pivots), free].T
    return basis

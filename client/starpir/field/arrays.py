"""The array types of the field, and the checks that turn a bad buffer into an `InputError`."""

import mmap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from starpir.errors import InputError

Bytes: TypeAlias = NDArray[np.uint8]
Offsets: TypeAlias = NDArray[np.uint64]
Groups: TypeAlias = NDArray[np.uint32]
# collections.abc.Buffer needs Python 3.12. At run time any contiguous buffer will do.
Buffer: TypeAlias = bytes | bytearray | memoryview | mmap.mmap | NDArray[Any]
Rows: TypeAlias = Bytes | Sequence[Buffer]


def _describe(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"a {value.dtype} array of shape {value.shape}"
    return f"a {type(value).__name__}"


def array(value: object, name: str, dimensions: int) -> Bytes:
    if not isinstance(value, np.ndarray) or value.dtype != np.uint8 or value.ndim != dimensions:
        raise InputError(f"{name} must be a {dimensions}-D uint8 array, not {_describe(value)}.")
    return value


def flat(value: Any, name: str) -> Bytes:
    """The bytes of a contiguous buffer, without a copy."""
    try:
        return np.frombuffer(value, np.uint8)
    except (TypeError, ValueError, BufferError) as error:
        raise InputError(f"{name} must be a contiguous buffer, not {_describe(value)}.") from error


def grid(value: object, name: str) -> Bytes:
    """A 2-D array whose rows are contiguous, however far apart they lie."""
    rows = array(value, name, 2)
    if rows.strides[1] != 1 and rows.shape[1] > 1 and rows.size:
        raise InputError(f"Each row of {name} must be contiguous; use numpy.ascontiguousarray.")
    return rows


def sources(rows: Rows) -> tuple[Bytes | list[Bytes], int]:
    """The rows in a form that every backend takes, and their width."""
    if isinstance(rows, np.ndarray):
        return grid(rows, "rows"), rows.shape[1]
    if not isinstance(rows, Sequence) or not rows:
        raise InputError("rows must be a 2-D uint8 array or a sequence of at least one buffer.")
    views = [flat(row, "Each row") for row in rows]
    widths = {len(view) for view in views}
    if len(widths) > 1:
        raise InputError(f"rows must be equally long, not {min(widths)} to {max(widths)} bytes.")
    return views, widths.pop()


def writable(out: Bytes) -> Bytes:
    if not out.flags.writeable:
        raise InputError("out is read-only; pass a writable buffer.")
    return out


def destination(out: object, shape: tuple[int, int]) -> Bytes:
    rows = writable(grid(out, "out"))
    if rows.shape != shape:
        raise InputError(f"out must have shape {shape}, not {rows.shape}.")
    return rows


def slot_offsets(offsets: object, slots: int) -> Offsets:
    shape = (slots + 1,)
    if not isinstance(offsets, np.ndarray) or offsets.dtype != np.uint64 or offsets.shape != shape:
        raise InputError(
            f"offsets must be a uint64 array of shape {shape}, not {_describe(offsets)}."
        )
    return np.ascontiguousarray(offsets)


def slot_groups(groups: object, outputs: int, slots: int, count: int) -> Groups:
    """Tables that share the outputs evenly, and give each slot one of `count` groups."""
    if not isinstance(groups, np.ndarray) or groups.dtype != np.uint32 or groups.ndim != 2:
        raise InputError(f"groups must be a 2-D uint32 array, not {_describe(groups)}.")
    if not len(groups) or outputs % len(groups) or groups.shape[1] != slots:
        raise InputError(
            f"groups must have shape (tables, {slots}), where tables divides the {outputs} "
            f"outputs, not {groups.shape}."
        )
    if groups.size and groups.max() >= count:
        raise InputError(f"out has rows for {count} groups, so each group must be below {count}.")
    return groups if groups.strides[1] == groups.itemsize else np.ascontiguousarray(groups)

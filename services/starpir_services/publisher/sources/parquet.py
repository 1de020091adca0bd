"""Reads a Parquet file, a few rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from starpir.errors import InputError
from starpir.text import printable

from .assembly import Reader
from .findings import Findings
from .records import cell_text
from .table import Row, TableOptions, check_columns, find_key, has_key, is_blank, quoted
from .unpacking import Source, too_large

_BATCH_ROWS = 1024


@contextmanager
def open_parquet(source: Source, options: TableOptions, findings: Findings) -> Iterator[Reader]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name}: reading Parquet needs pyarrow; run `pip install 'starpir[parquet]'`"
        ) from None
    with _explained(source.name):
        file = pyarrow.parquet.ParquetFile(source.file)
        columns: list[str] = file.schema_arrow.names
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        declared = sum(max(g.total_byte_size, g.num_rows * len(columns)) for g in groups)
    if declared > source.allowance:
        raise too_large(source.name, source.allowance)
    check_columns(columns, source.name)
    if repeated := next((name for name in columns if columns.count(name) > 1), None):
        raise InputError(f"{source.name}: two columns are named {quoted(repeated)}; rename one")
    key_index = find_key(columns, options.key, source.name)
    read = 0

    def rows() -> Iterator[Row]:
        nonlocal read
        for read, values in enumerate(_values(file, source), 1):
            row = [
                value if type(value) is str else cell_text(value, name, findings.at(read))
                for name, value in zip(columns, values, strict=True)
            ]
            if not is_blank(row) and has_key(row[key_index], columns[key_index], read, findings):
                yield row

    size = file.metadata.num_rows
    yield Reader(columns, key_index, rows(), lambda: read, size, lambda: read, options)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name}: the Parquet file cannot be read ({printable(str(error), 120)}); get a "
            "complete copy, or export it as CSV"
        ) from None


def _values(file: Any, source: Source) -> Iterator[tuple[object, ...]]:
    size = 0
    with _explained(source.name):
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            # Parquet stores a repeated value once, so the declared size does not bound this.
            if (size := size + batch.nbytes) > source.allowance:
                raise too_large(source.name, source.allowance)
            yield from zip(*map(_column, batch.columns), strict=True)


def _column(array: Any) -> list[object]:
    from pyarrow import types

    kind = array.type
    if types.is_floating(kind) or types.is_duration(kind) or getattr(kind, "unit", "") == "ns":
        # Python has no nanoseconds and no short floats, and a whole float is often an identifier.
        texts = array.cast("string").to_pylist()
        if types.is_timestamp(kind):
            return [t and t.replace(" ", "T").replace(".000000000", "") for t in texts]
        if types.is_floating(kind):
            pairs = zip(array.to_pylist(), texts, strict=True)
            return [int(v) if v and v.is_integer() and abs(v) <= 2**53 else t for v, t in pairs]
        return list(texts)
    return list(array.to_pylist())

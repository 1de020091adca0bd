"""What retrievals return.

Items are opened only when they are read, which a careful caller does after it has finished
with the network: the time that opening takes depends on the item.
"""

import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from starpir import files, limits
from starpir.engine.exchange import Fetched
from starpir.engine.session import Outcome
from starpir.errors import NotFoundError
from starpir.formats import bucket, seal
from starpir.formats.manifest import Manifest, TableInfo
from starpir.transport.faults import Cause

Row = dict[str, str]


@dataclass(frozen=True)
class DatasetInfo:
    """One version of a dataset. `slots` counts a folder's files or a table's buckets."""

    name: str
    serial: int
    version: str
    kind: str
    mode: str
    n: int
    k: int
    t: int
    b: int
    r: int
    slots: int
    slot_bytes: int
    columns: list[str]
    key: str | None
    ignore_case: bool

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        table = manifest.table
        return cls(
            name=manifest.name,
            serial=manifest.serial,
            version=manifest.version.hex(),
            kind=manifest.kind.value,
            mode=manifest.mode.value,
            **asdict(manifest.params),
            slots=manifest.slot_count,
            slot_bytes=manifest.slot_bytes,
            columns=list(table.columns) if table else [],
            key=table.columns[table.key_column] if table else None,
            ignore_case=bool(table and table.ignore_case),
        )


@dataclass(frozen=True)
class Report:
    """How a retrieval went. A node that was merely not needed is in none of the lists.

    The byte counts cover queries and answers. `rate` is the padded size of what was fetched
    over `downloaded_bytes`. `faults` says why each silent or malformed answer was left out.
    """

    version: str
    serial: int
    lying: list[int]
    suspect: list[int]
    silent: list[int]
    faults: dict[int, str]
    uploaded_bytes: int
    downloaded_bytes: int
    rate: float
    seconds: float

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        tally = outcome.tally
        wrong = {node for node, fault in tally.faults.items() if fault.cause is Cause.WRONG}
        lying = tally.lying | wrong
        return cls(
            version=outcome.manifest.value.version.hex(),
            serial=outcome.manifest.value.serial,
            lying=sorted(lying),
            suspect=sorted(tally.suspect - lying),
            silent=sorted(tally.faults.keys() - lying),
            faults={node: tally.faults[node].reason for node in sorted(tally.faults)},
            uploaded_bytes=tally.uploaded,
            downloaded_bytes=tally.downloaded,
            rate=tally.useful / tally.downloaded if tally.downloaded else 0.0,
            seconds=outcome.seconds,
        )

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __getitem__(self, field: str) -> Any:
        """Lets code read a report as it reads the output of `get --json`."""
        return vars(self)[field]


class Retrieval:
    """One verified item of a folder."""

    def __init__(self, fetched: Fetched, report: Report) -> None:
        self._fetched = fetched
        self.report = report

    @functools.cached_property
    def data(self) -> bytes:
        return b"".join(self.chunks())

    def chunks(self) -> Iterator[bytes | memoryview]:
        """The content in pieces, so that a large item need not be in memory at once."""
        content, key = self._fetched.slot.content, self._fetched.key
        if key is not None:
            return seal.open_item(key, content)
        step = limits.CHUNK_BYTES
        return (content[start : start + step] for start in range(0, len(content), step))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file that appears whole or not at all."""
        with files.output(Path(path)) as file:
            file.writelines(self.chunks())


class Lookup:
    """The verified buckets of some keys."""

    def __init__(self, keys: Sequence[str], table: TableInfo, outcome: Outcome) -> None:
        self._keys = keys
        self._table = table
        self._outcome = outcome
        self.report = Report.of(outcome)

    @functools.cached_property
    def rows(self) -> Mapping[str, list[Row]]:
        """Each key as it was given, with its rows in the order of the source."""
        found = zip(self._keys, self._outcome.wishes, self._outcome.fetched, strict=True)
        return {key: rows_in(fetched, wish.label, self._table) for key, wish, fetched in found}


def rows_in(fetched: Fetched, label: str, table: TableInfo) -> list[Row]:
    entries = bucket.unpack(fetched.slot.content)
    if fetched.key is not None:
        entries = seal.open_rows(fetched.key, entries)
    column = table.columns[table.key_column]
    rows = (bucket.unpack_row(entry, table.columns) for entry in entries)
    return [
        row
        for row in rows
        if column in row and bucket.normalise(row[column], table.ignore_case) == label
    ]


def no_such_item(dataset: str, position: int, asked: int) -> NotFoundError:
    # The name stays out of the message, which callers may log.
    which = "that name" if asked == 1 else f"the name at position {position}"
    return NotFoundError(f"'{dataset}' has no item of {which}. See `starpir ls {dataset}`.")

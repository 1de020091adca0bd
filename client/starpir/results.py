"""What retrievals return.

Items are opened only when they are read, which a careful caller does after it has finished
with the network: the time that opening takes depends on the item.
"""

import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from starpir import files, limits
from starpir.engine.retrieval import Retrieved
from starpir.errors import InvalidKeyError, NotFoundError
from starpir.formats import seal
from starpir.formats.manifest import Manifest
from starpir.formats.slot import VerifiedSlot
from starpir.formats.table import Row as Row
from starpir.formats.table import Search
from starpir.transport.faults import Cause


@dataclass(frozen=True)
class DatasetInfo:
    """One version of a dataset. `slots` counts a folder's files or a table's buckets.

    `probes` is the number of slots that one key or item takes, and its price in credits unless the
    dataset is plain.
    """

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
    key_type: str | None = None
    subdomains: bool = False
    key_end: str | None = None
    probes: int = 1
    lists_sizes: bool = False

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        """What a manifest says of its version."""
        table = manifest.table
        end = table.end_column if table else None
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
            ignore_case=bool(table and table.keys.ignore_case),
            key_type=table.keys.type.value if table else None,
            subdomains=bool(table and table.keys.subdomains),
            key_end=table.columns[end] if table and end is not None else None,
            probes=table.keys.probes if table else 1,
            lists_sizes=manifest.lists_sizes,
        )


@dataclass(frozen=True)
class Report:
    """How a retrieval went. A node that was merely not needed is in none of the lists.

    The byte counts cover queries and answers. `rate` is the padded size of what was fetched
    over `downloaded_bytes`. `faults` says why each silent or malformed answer was left out.
    With a cover, the nodes saw that the item is one of `cover_items` files of up to `cover_bytes`.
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
    cover_bytes: int | None = None
    cover_items: int | None = None

    @classmethod
    def of(cls, retrieved: Retrieved) -> Self:
        """Sums up a retrieval that has ended."""
        stats, cover = retrieved.stats, retrieved.cover
        wrong = {node for node, fault in stats.faults.items() if fault.cause is Cause.WRONG}
        lying = stats.lying | wrong
        return cls(
            version=retrieved.manifest.value.version.hex(),
            serial=retrieved.manifest.value.serial,
            lying=sorted(lying),
            suspect=sorted(stats.suspect - lying),
            silent=sorted(stats.faults.keys() - lying),
            faults={node: stats.faults[node].reason for node in sorted(stats.faults)},
            uploaded_bytes=stats.uploaded,
            downloaded_bytes=stats.downloaded,
            rate=stats.useful / stats.downloaded if stats.downloaded else 0.0,
            seconds=retrieved.seconds,
            cover_bytes=1 << cover.size_class if cover else None,
            cover_items=cover.items if cover else None,
        )

    def as_dict(self) -> dict[str, Any]:
        """The fields as `get --json` prints them."""
        return asdict(self)

    def __getitem__(self, field: str) -> Any:
        """Lets code read a report as it reads the output of `get --json`."""
        return vars(self)[field]


class Retrieval:
    """One verified item of a folder."""

    def __init__(self, slot: VerifiedSlot, key: bytes | None, report: Report) -> None:
        self._slot = slot
        self._key = key
        self.report = report

    @functools.cached_property
    def data(self) -> bytes:
        """The whole content, which is opened when it is first read."""
        return b"".join(self.chunks())

    def chunks(self) -> Iterator[bytes | memoryview]:
        """The content in pieces, so that a large item need not be in memory at once."""
        content, key = self._slot.content, self._key
        if key is not None:
            return seal.open_item(seal.file_key(key, self._slot.update), content)
        step = limits.CHUNK_BYTES
        return (content[start : start + step] for start in range(0, len(content), step))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file that appears whole or not at all."""
        with files.output(Path(path)) as file:
            file.writelines(self.chunks())


class Lookup:
    """The verified buckets of some keys.

    `invalid` gives the reason for each key that is not valid for the table's key type. Such a key
    is neither listed nor absent, and is not in `rows`.
    """

    def __init__(self, search: Search, retrieved: Retrieved) -> None:
        self._search = search
        self._retrieved = retrieved
        self.invalid: Mapping[str, str] = search.invalid
        self.report = Report.of(retrieved)

    @functools.cached_property
    def rows(self) -> Mapping[str, list[Row]]:
        """Each valid key as it was given, with its rows: the most specific first, and then in the
        order of the source."""
        contents = [slot.content for slot in self._retrieved.slots]
        return self._search.rows(contents, self._retrieved.keys)

    def require_valid(self) -> dict[str, list[Row]]:
        """`rows`, or InvalidKeyError with them and with the invalid keys."""
        if not self.invalid:
            return dict(self.rows)
        # The keys stay out of the message, which callers may log.
        count, reason = len(self.invalid), next(iter(self.invalid.values()))
        which = f"{count} keys are invalid, the first" if count > 1 else "A key is invalid,"
        raise InvalidKeyError(f"{which} as {reason}.", self.invalid, self.rows)


def no_such_item(dataset: str, position: int, asked: int) -> NotFoundError:
    # The name stays out of the message, which callers may log.
    which = "that name" if asked == 1 else f"the name at position {position}"
    return NotFoundError(f"'{dataset}' has no item of {which}. See `starpir ls {dataset}`.")

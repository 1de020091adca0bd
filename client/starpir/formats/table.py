"""A table's public description, and the way from keys to buckets and back to rows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from starpir.errors import FormatError, InvalidKeyError
from starpir.formats import bucket, seal
from starpir.formats.keys import KeyRules
from starpir.formats.keys.grammar import Scope
from starpir.formats.keys.rules import NO_LABEL

Row = dict[str, str]
_Listed = tuple[Scope, Row]


@dataclass(frozen=True)
class TableInfo:
    """`end_column` holds the last address of a range that begins in `key_column`."""

    columns: tuple[str, ...]
    key_column: int
    salt: bytes
    keys: KeyRules = field(default_factory=KeyRules)
    end_column: int | None = None

    def label_of(self, entry: bytes) -> str:
        """The label that an entry, which the publisher made, is filed under."""
        copy, row = bucket.split_copy(entry)
        end = None if self.end_column is None else bucket.cell(row, self.end_column)
        return self.keys.filed(bucket.cell(row, self.key_column) or "", end)[copy]

    def by_label(self, entries: Iterable[bytes]) -> dict[str, list[_Listed]]:
        """The rows in a bucket's entries under their labels, in the bucket's order."""
        filed: dict[str, list[_Listed]] = defaultdict(list)
        key_name = self.columns[self.key_column]
        end_name = None if self.end_column is None else self.columns[self.end_column]
        for copy, packed in map(bucket.split_copy, entries):
            row = bucket.unpack_row(packed, self.columns)
            if key_name not in row:
                continue
            try:
                scope = self.keys.scope(
                    row[key_name], None if end_name is None else row.get(end_name)
                )
                filed[self.keys.labels(scope)[copy]].append((scope, row))
            except (InvalidKeyError, IndexError):
                # Leaving it out could call a listed key absent.
                raise FormatError(
                    f"A row's key is no {self.keys.type} to this client, so the result cannot be "
                    "trusted. The publisher may know newer characters: upgrade starpir and Python."
                ) from None
        return filed


class Search:
    """`labels` and `indices` have `probes` entries for each key, whatever the key."""

    def __init__(self, table: TableInfo, buckets: int, keys: Sequence[str]) -> None:
        self._table = table
        self._keys = keys
        self._scopes: list[Scope | None] = []
        self.invalid: dict[str, str] = {}
        for key in keys:
            try:
                self._scopes.append(table.keys.parse(key))
            except InvalidKeyError as error:
                self._scopes.append(None)
                self.invalid[key] = str(error)
        self.labels = [label for scope in self._scopes for label in table.keys.sought(scope)]
        key_hash = bucket.hasher(table.salt)
        self.indices = [bucket.index(key_hash(each.encode()), buckets) for each in self.labels]

    def rows(
        self, contents: Sequence[bytes | memoryview], item_keys: Sequence[bytes] | None
    ) -> dict[str, list[Row]]:
        """Each valid key's rows, given the bucket of each label and, if sealed, its key."""
        table, probes = self._table, self._table.keys.probes
        # Many keys may share a bucket. Taken in order, each is parsed once and then let go.
        found: dict[str, list[_Listed]] = {NO_LABEL: []}
        index, filed = -1, dict[str, list[_Listed]]()
        for at in sorted(range(len(self.labels)), key=self.indices.__getitem__):
            if (label := self.labels[at]) in found:
                continue
            if item_keys is not None:
                filed = table.by_label(seal.open_rows(item_keys[at], bucket.unpack(contents[at])))
            elif index != self.indices[at]:
                index, filed = self.indices[at], table.by_label(bucket.unpack(contents[at]))
            found[label] = filed.get(label, [])

        results = {}
        for at, (key, scope) in enumerate(zip(self._keys, self._scopes, strict=True)):
            if scope is not None:
                labels = self.labels[at * probes : (at + 1) * probes]
                listed = [each for label in labels for each in found[label]]
                chosen = table.keys.select(scope, [row_scope for row_scope, _ in listed])
                results[key] = [dict(listed[position][1]) for position in chosen]
        return results

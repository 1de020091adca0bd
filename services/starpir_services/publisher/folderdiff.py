"""Compares files with a published folder, and places those that differ.

A new file takes the slot of a removed one, or goes to the end. The last files move into any slots
that are still empty, so that a folder always has one slot for each file.
"""

import functools
import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO

from starpir import files
from starpir.errors import InputError
from starpir.formats import names, sizes
from starpir.formats.manifest import Mode
from starpir.text import printable
from starpir.transport.namelist import Names
from starpir_services.publisher import folders
from starpir_services.publisher.digests import DIGEST_BYTES, UNKNOWN, Digests
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.parent import Changes, Parent
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.recovery import Recovered
from starpir_services.publisher.sources import Folder, Item
from starpir_services.publisher.workers import Sealer

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class FolderDifference:
    """Without `remove`, the files that `folder` lacks are removed."""

    def __init__(
        self, parent: Parent, folder: Folder, remove: Sequence[str] | None, progress: Progress
    ) -> None:
        self._parent = parent
        self._progress = progress
        self._old = parent.recovery.names()
        self._fingerprints: dict[int, bytes] = {}
        self.notes = folders.skipped(folder)
        self.lost_columns: list[str] = []
        self.outgrown: str | None = None

        places = {name: index for index, name in enumerate(self._old)}
        items = folder.items if remove is None else self._respelled(folder.items, remove)
        given = {places[item.name]: item for item in items if item.name in places}
        added = [item for item in items if item.name not in places]
        removed = set(places.values()) - given.keys() if remove is None else self._find(remove)
        for index in removed & given.keys():
            raise InputError(
                f"'{printable(self._old[index], 80)}' is both put and removed. Choose one."
            )
        changed = self._changed(given)
        self.changes = Changes(len(self._old), len(added), len(changed), len(removed))
        self.differs = bool(added or changed or removed)

        # Each slot's file, or the parent's slot that has it.
        self._slots: list[Item | int] = [changed.get(at, at) for at in range(len(self._old))]
        self._at_hand = given
        self._place(added, sorted(removed))
        self._void = [at for at in range(len(self._old)) if self._slots[at : at + 1] != [at]]
        self.superseded = len(self._void)
        if added and remove is not None:
            _check_paths(set(map(self._name, self._slots)))

    def patch(self, version: bytes) -> Draft:
        parent, value = self._parent, self._parent.value
        written = {index: each for index, each in enumerate(self._slots) if each != index}
        items = self._items(list(written.values()))
        unread = [index for index in self._void if index not in self._fingerprints]
        for index, recovered in zip(unread, self._read(unread), strict=True):
            self._fingerprints[index] = recovered.slot.fingerprint
        lengths = folders.lengths(items, parent.sealer)
        patch, longest = parent.patched(
            len(self._slots),
            dict(zip(written, lengths, strict=True)),
            [self._fingerprints[index] for index in self._void],
            names.pack(self._old),
        )
        digests, sealed = Digests(), parent.sealer is not None
        return Draft(
            slot_count=len(self._slots),
            content_bytes=sum(lengths),
            longest=longest,
            contents=folders.contents(items, parent.sealer, version, digests),
            items=len(self._slots),
            notes=self.notes,
            names=folders.packed_names(map(self._name, self._slots)),
            sizes=sizes.pack(patch.widths, value.params.k, sealed) if value.lists_sizes else b"",
            digests=digests,
            patch=patch,
        )

    def digests(self, sent: Draft) -> Digests:
        digests = self._parent.digests
        digests.resize(sent.slot_count)
        for at, index in enumerate(sent.patch.indices if sent.patch else ()):
            digests[index] = sent.digests[at]
        return digests

    def whole(self, sealer: Sealer | None) -> Draft:
        value = self._parent.value
        folder = Folder(sorted(self._items(self._slots), key=lambda item: item.name), [])
        listed = value.lists_sizes or value.mode is Mode.PLAIN
        draft = folders.draft(folder, value.params, sealer, listed)
        return replace(draft, notes=self.notes + draft.notes)

    def _respelled(self, put: list[Item], remove: Sequence[str]) -> list[Item]:
        """A file replaces the one that a client finds by its name, whose accents may be spelled
        in another way, unless that one is named too."""
        known, named, items = Names(self._old), {*remove, *(item.name for item in put)}, []
        for item in put:
            index = known.find(item.name)
            if index is None or self._old[index] in named:
                items.append(item)
            else:
                named.add(self._old[index])
                items.append(replace(item, name=self._old[index]))
        return items

    def _find(self, wanted: Sequence[str]) -> set[int]:
        found = dict(zip(wanted, map(Names(self._old).find, wanted), strict=True))
        if absent := [name for name, index in found.items() if index is None]:
            self.notes.append(
                f"{len(absent):,} of the names to remove are not in the dataset, such as "
                f"'{printable(absent[0], 80)}'."
            )
        return {index for index in found.values() if index is not None}

    def _changed(self, given: dict[int, Item]) -> dict[int, Item]:
        parent, known = self._parent, self._parent.digests
        unknown = [index for index in sorted(given) if known[index] == UNKNOWN]
        wanted = range(len(self._old)) if parent.unsurveyed else unknown
        for index, pieces in zip(wanted, self._opened(wanted), strict=True):
            known[index] = _digest(pieces)
        changed, done, total = {}, 0, sum(item.size for item in given.values())
        for index, item in given.items():
            if _digest(folders.read(item)) != known[index]:
                changed[index] = item
            self._progress("Reading", done := done + item.size, total)
        return changed

    def _place(self, added: list[Item], holes: list[int]) -> None:
        slots, empty = self._slots, set(holes[len(added) :])
        for index, item in zip(holes, added, strict=False):
            slots[index] = item
        slots += added[len(holes) :]
        end = len(slots) - len(empty)
        movers = [slots[index] for index in range(end, len(slots)) if index not in empty]
        for index, mover in zip(sorted(empty), movers, strict=False):
            slots[index] = mover
        del slots[end:]

    def _name(self, slot: Item | int) -> str:
        return self._old[slot] if isinstance(slot, int) else slot.name

    def _read(self, indices: Sequence[int]) -> Iterator[Recovered]:
        return self._parent.recovery.slots(self._progress, "Reading back", indices)

    def _opened(self, indices: Sequence[int]) -> Iterator[Iterable[bytes | memoryview]]:
        listed, sealer = [self._old[index] for index in indices], self._parent.sealer
        keys = folders.item_keys(listed, sealer)
        for index, key, recovered in zip(indices, keys, self._read(indices), strict=True):
            self._fingerprints[index] = recovered.slot.fingerprint
            yield folders.opened(recovered.slot, key)

    def _items(self, slots: Sequence[Item | int]) -> list[Item]:
        """Files that the source does not give are read back into a temporary file."""
        parent, found = self._parent, dict(self._at_hand)
        wanted = sorted(each for each in slots if isinstance(each, int) and each not in found)
        if wanted:
            room = parent.value.params.k * int(parent.recovery.widths[wanted].sum())
            space, end = files.spool(room, parent.spool).data, 0
            for index, pieces in zip(wanted, self._opened(wanted), strict=True):
                start = end
                for piece in pieces:
                    space[end : end + len(piece)], end = piece, end + len(piece)
                reader = functools.partial(_reader, space[start:end])
                found[index] = Item(self._old[index], end - start, reader)
        return [found[each] if isinstance(each, int) else each for each in slots]


class _ViewFile(io.RawIOBase):
    """Unlike BytesIO, it does not copy what it reads from."""

    def __init__(self, view: memoryview) -> None:
        self._rest = view

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _reader(view: memoryview) -> BinaryIO:
    return io.BufferedReader(_ViewFile(view))


def _digest(pieces: Iterable[bytes | memoryview]) -> bytes:
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.digest()[:DIGEST_BYTES]


def _check_paths(listed: set[str]) -> None:
    """Such a folder could not be exported."""
    for name in listed:
        folder = name
        while folder := folder.rpartition("/")[0]:
            if folder in listed:
                raise InputError(
                    f"'{printable(folder, 80)}' would be both a file and the folder of "
                    f"'{printable(name, 80)}'. Remove one of them."
                )

"""A folder becomes one slot for each file."""

import hashlib
import itertools
import statistics
from collections.abc import Iterable, Iterator, Sequence

from starpir import files, limits
from starpir.errors import InputError
from starpir.formats import names, seal, sizes, slot
from starpir.scheme import plan
from starpir.scheme.params import Params
from starpir.text import byte_size, printable
from starpir_services.publisher.digests import Digests
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.sources import Folder, Item
from starpir_services.publisher.workers import Sealer

# A file is outsized when it is this many times the median, and large enough to matter.
_OUTSIZED_FACTOR = 8
_OUTSIZED_BYTES = 64 * limits.KIB


def draft(folder: Folder, params: Params, sealer: Sealer | None, list_sizes: bool) -> Draft:
    items, notes = folder.items, skipped(folder)
    if not items:
        raise InputError(" ".join(["There are no files to publish. Check the source.", *notes[:5]]))
    stored, digests = lengths(items, sealer), Digests()
    widths = [-(-(length + slot.OVERHEAD) // params.k) for length in stored]
    return Draft(
        slot_count=len(items),
        content_bytes=sum(stored),
        longest=max(stored),
        contents=contents(items, sealer, b"", digests),
        items=len(items),
        notes=notes + _outsized(items, params),
        names=packed_names(item.name for item in items),
        sizes=sizes.pack(widths, params.k, sealer is not None) if list_sizes else b"",
        examples=[item.name for item in items[:3]],
        digests=digests,
    )


def skipped(folder: Folder) -> list[str]:
    return [f"Skipped {printable(name)}: {reason}." for name, reason in folder.skipped]


def packed_names(listed: Iterable[str]) -> bytes:
    if len(packed := names.pack(listed)) > limits.MAX_NAMES_BYTES:
        raise InputError(
            f"The names take over {byte_size(limits.MAX_NAMES_BYTES)}. Split the folder."
        )
    return packed


def lengths(items: Sequence[Item], sealer: Sealer | None) -> list[int]:
    return [seal.sealed_size(item.size) if sealer else item.size for item in items]


def item_keys(listed: Sequence[str], sealer: Sealer | None) -> Iterator[bytes | None]:
    return sealer.map(map(str.encode, listed)) if sealer else itertools.repeat(None, len(listed))


def contents(
    items: Sequence[Item], sealer: Sealer | None, update: bytes, digests: Digests
) -> Iterator[Stream]:
    """`update` is the id of the version that writes them, unless that is a full publish."""

    def hashed(item: Item) -> Iterator[bytes]:
        state = hashlib.sha256()
        for piece in read(item):
            state.update(piece)
            yield piece
        digests.append(state.digest())

    keys = item_keys([item.name for item in items], sealer)
    for item, size, key in zip(items, lengths(items, sealer), keys, strict=True):
        if key is None:
            yield Stream(size, read(item))
        else:
            yield Stream(size, seal.seal_item(seal.file_key(key, update), hashed(item)))


def opened(verified: slot.VerifiedSlot, key: bytes | None) -> Iterable[bytes | memoryview]:
    if key is None:
        return [verified.content]
    return seal.open_item(seal.file_key(key, verified.update), verified.content)


def read(item: Item) -> Iterator[bytes]:
    left = item.size
    try:
        with item.open() as file:
            # One byte more than is due, to notice a file that has grown.
            while piece := file.read(min(left + 1, limits.CHUNK_BYTES)):
                if (left := left - len(piece)) < 0:
                    break
                yield piece
    except OSError as error:
        raise InputError(f"Cannot read {printable(item.name)} ({files.describe(error)}).") from None
    if left:
        raise InputError(
            f"{printable(item.name)} changed size while it was being read. Publish again once "
            "nothing is writing to it."
        )


def _outsized(items: list[Item], params: Params) -> list[str]:
    largest = max(items, key=lambda item: item.size)
    typical = statistics.median_low(item.size for item in items)
    if largest.size < max(_OUTSIZED_BYTES, _OUTSIZED_FACTOR * typical):
        return []
    _, answer = plan.traffic(params, len(items), largest.size + slot.OVERHEAD)
    return [
        f"{printable(largest.name)} has {byte_size(largest.size)}, and a typical file "
        f"{byte_size(typical)}. Every download is as large as the largest file makes it: up to "
        f"{byte_size(params.n * answer)}. Split that file, publish it apart, or have readers "
        "choose a --cover."
    ]

"""A folder becomes one slot for each file."""

import itertools
import statistics
from collections.abc import Iterator

from starpir import files, limits
from starpir.errors import InputError
from starpir.formats import names, seal, sizes, slot
from starpir.scheme import plan
from starpir.scheme.params import Params
from starpir.text import byte_size, printable
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.sources import Folder, Item
from starpir_services.publisher.workers import Sealer

# A file is outsized when it is this many times the median, and large enough to matter.
_OUTSIZED_FACTOR = 8
_OUTSIZED_BYTES = 64 * limits.KIB


def draft(folder: Folder, params: Params, sealer: Sealer | None, list_sizes: bool) -> Draft:
    items = folder.items
    notes = [f"Skipped {printable(name)}: {reason}." for name, reason in folder.skipped]
    if not items:
        raise InputError(" ".join(["There are no files to publish. Check the source.", *notes[:5]]))
    packed = names.pack(item.name for item in items)
    if len(packed) > limits.MAX_NAMES_BYTES:
        raise InputError(
            f"The names take over {byte_size(limits.MAX_NAMES_BYTES)}. Split the folder."
        )
    lengths = [seal.sealed_size(item.size) if sealer else item.size for item in items]
    widths = [-(-(length + slot.OVERHEAD) // params.k) for length in lengths]

    def contents() -> Iterator[Stream]:
        keys = (
            sealer.map(item.name.encode() for item in items) if sealer else itertools.repeat(None)
        )
        for item, size, key in zip(items, lengths, keys, strict=False):
            yield Stream(size, _read(item) if key is None else seal.seal_item(key, _read(item)))

    return Draft(
        slot_count=len(items),
        content_bytes=sum(lengths),
        longest=max(lengths),
        contents=contents(),
        items=len(items),
        notes=notes + _outsized(items, params),
        names=packed,
        sizes=sizes.pack(widths, params.k, sealer is not None) if list_sizes else b"",
        examples=[item.name for item in items[:3]],
    )


def _read(item: Item) -> Iterator[bytes]:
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

"""Datasets and publications in words, for `ls`, `publish` and `update`."""

from typing import TYPE_CHECKING

from starpir.text import byte_size, printable

if TYPE_CHECKING:
    from starpir import DatasetInfo
    from starpir_services.publisher.summary import Publication
    from starpir_services.publisher.updating import Updated

LISTING = ("NAME", "SERIAL", "MODE", "N,K,T,B,R", "HOLDS", "KEYS", "PRICE")


def listed(info: "DatasetInfo") -> tuple[object, ...]:
    """A line under LISTING."""
    holds, keys = _counted(info.slots, "file"), "-"
    if info.kind == "table":
        holds, keys = f"rows of {', '.join(info.columns)}; by {_key(info)}", _key_type(info)
    return info.name, info.serial, info.mode, _params(info), holds, keys, _price(info)


def in_brief(published: "Publication") -> list[str]:
    info = published.info
    lines = [
        f"Published '{info.name}', serial {info.serial}, {info.mode}: {_items(published)}, "
        f"{byte_size(published.share_bytes)} on each node."
    ]
    if info.kind == "table":
        lines.append(
            f"Format: {published.format}. Key: {_key(info)}. Key type: {_key_type(info)}. "
            f"A lookup: {_cost(published)}."
        )
    return lines


def in_full(published: "Publication") -> list[tuple[str, str]]:
    info, table = published.info, published.info.kind == "table"
    facts = [
        ("Dataset", f"{info.name}, {info.mode}, at n,k,t,b,r = {_params(info)}"),
        ("Format", published.format),
    ]
    if table:
        facts += [
            ("Columns", ", ".join(info.columns)),
            ("Key", _key(info)),
            ("Key type", _key_type(info)),
        ]
    examples = ", ".join(f'"{printable(each, 80)}"' for each in published.examples)
    return [
        *facts,
        ("Holds", _items(published)),
        ("First keys" if table else "First names", examples),
        ("Each node", f"about {byte_size(published.share_bytes)}"),
        ("A lookup" if table else "A get", _cost(published)),
    ]


def of_update(updated: "Updated") -> list[str]:
    info = updated.info
    unit = "row" if info.kind == "table" else "file"
    counts = f"{updated.added:,} added, {updated.changed:,} changed, {updated.removed:,} removed"
    lines = []
    if updated.full_publish:
        tense = "would be" if updated.dry_run else "was"
        lines.append(f"This {tense} a full publish, as {updated.full_publish}.")
    if updated.dry_run:
        return [*lines, f"'{info.name}': {counts}. This was a dry run, and nothing was sent."]
    if not updated.committed:
        return [f"'{info.name}' is unchanged at serial {info.serial}: {counts}."]
    return [
        *lines,
        f"Updated '{info.name}' to serial {info.serial}: {counts}. It has "
        f"{_counted(updated.items, unit)}, and this moved {byte_size(updated.moved_bytes)}.",
    ]


def _counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'s' * (count != 1)}"


def _items(published: "Publication") -> str:
    return _counted(published.items, "row" if published.info.kind == "table" else "file")


def _params(info: "DatasetInfo") -> str:
    return f"{info.n},{info.k},{info.t},{info.b},{info.r}"


def _key(info: "DatasetInfo") -> str:
    return f"{info.key} to {info.key_end}" if info.key_end else str(info.key)


def _key_type(info: "DatasetInfo") -> str:
    return (
        f"{info.key_type}{' with subdomains' * info.subdomains}{' in any case' * info.ignore_case}"
    )


def _price(info: "DatasetInfo") -> str:
    credits = "no credits" if info.mode == "plain" else _counted(info.probes, "credit")
    return f"{_counted(info.probes, 'probe')}, {credits}" if info.kind == "table" else credits


def _cost(published: "Publication") -> str:
    cost = f"{_price(published.info)}, about {byte_size(published.request_bytes)} of traffic"
    if published.batch and published.batch_bytes:
        cost += (
            f"; {_counted(published.batch, 'key')} in one call, {byte_size(published.batch_bytes)}"
        )
    return cost

"""What a publish would change about the dataset that it replaces, in words."""

from dataclasses import asdict

from starpir.formats.manifest import Manifest, Mode
from starpir.formats.table import TableInfo
from starpir.scheme.params import Params
from starpir.text import printable
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.settings import Settings

_READING = ("format", "encoding", "delimiter", "table", "comments", "skip_bad_rows")


def differences(
    previous: Manifest,
    known: Settings | None,
    protection: tuple[Mode, Params],
    draft: Draft,
    settings: Settings,
) -> list[str]:
    """`known` are the previous version's settings, if it has any."""
    before = _described(previous.mode, previous.params, previous.table, previous.lists_sizes, known)
    after = _described(*protection, draft.table, bool(draft.sizes), settings)
    found = [
        f"{name} was {_shown(was)}, and is {_shown(after[name])} in this version."
        for name, was in before.items()
        if after.get(name, was) != was
    ]
    unit = "rows" if previous.table else "files"
    if items := known.items if known else 0 if previous.table else previous.slot_count:
        if 2 * draft.items < items:
            found.append(f"The last version had {items:,} {unit}, and this has {draft.items:,}.")
    elif 4 * draft.slot_count * draft.longest < previous.slot_count * previous.slot_bytes:
        found.append(f"This version has {draft.items:,} {unit}, and the last was far larger.")
    return found


def _described(
    mode: Mode, params: Params, table: TableInfo | None, sizes: bool, settings: Settings | None
) -> dict[str, object]:
    facts: dict[str, object] = {"The kind": "table" if table else "folder", "The mode": mode}
    facts |= {f"-{letter}": value for letter, value in asdict(params).items()}
    if table is None:
        return facts if mode is Mode.PLAIN else facts | {"--list-sizes": sizes}
    facts |= {
        "The list of columns": ", ".join(sorted(table.columns)),
        "--key": table.columns[table.key_column],
        "--key-type": table.keys.type,
        "--key-end": None if table.end_column is None else table.columns[table.end_column],
        "--subdomains": table.keys.subdomains,
        "--ignore-case": table.keys.ignore_case,
    }
    if settings:
        facts |= {"--batch": settings.batch, "--no-header": not settings.reading.header}
        facts |= {f"--{n.replace('_', '-')}": getattr(settings.reading, n) for n in _READING}
    return facts


def _shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return "on" if value else "not set" if value is None else "off"
    return f"'{printable(value, 200)}'" if type(value) is str else str(value)

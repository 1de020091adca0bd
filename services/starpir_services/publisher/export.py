"""Writes a dataset back out as a folder or a table file."""

import csv
import io
import itertools
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from starpir import files
from starpir.errors import InputError, NotFoundError
from starpir.formats import bucket
from starpir.formats.manifest import Kind
from starpir.formats.table import TableInfo
from starpir.text import printable
from starpir.transport.faults import too_many
from starpir.transport.holdings import newest_among
from starpir_services.publisher import fallback, folders
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.recovery import Recovery
from starpir_services.publisher.resealing import OpenBucket
from starpir_services.publisher.signing import sealer_of
from starpir_services.publisher.spreadsheet import is_formula
from starpir_services.runtime.keys import PublisherSecret


@dataclass
class Exported:
    """`wrong` are nodes whose shares turned out to be wrong."""

    serial: int
    items: int = 0
    wrong: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def export(
    fleet: Fleet,
    secret: PublisherSecret,
    dataset: str,
    serial: int | None,
    path: Path,
    spreadsheet: bool,
    spool: Path | None,
    progress: Progress,
) -> Exported:
    census = fleet.census()
    manifest = newest_among(census.replies.values()).get(dataset)
    spare = fleet.channels.party.description.params.spare
    if manifest is None and len(census.faults) > spare:
        raise too_many(census.faults, "Too few nodes answered", spare)
    if manifest is None or manifest.value.kind is Kind.DELETED:
        raise NotFoundError(f"There is no dataset '{dataset}'. See `starpir ls`.")
    nodes, notes = sorted(census.replies), list[str]()
    if serial is None:
        recovery, notes = fallback.recover(fleet, manifest, nodes, spool)
    else:
        held = fallback.standing(manifest, fleet.versions(dataset, nodes).replies.values())
        recovery = Recovery(fleet, fallback.with_serial(held, serial), nodes, spool)
    value = recovery.manifest.value
    result = Exported(value.serial, notes=notes)
    sealer = sealer_of(secret, value.origin) if value.seal else None
    slots = (each.slot for each in recovery.slots(progress, "Exporting"))
    if value.table:
        entries = (entry for each in slots for entry in OpenBucket(each.content, sealer).entries)
        rows = (row for copy, row in map(bucket.split_copy, entries) if not copy)
        _write_table(path, value.table, rows, spreadsheet, result)
    else:
        names = recovery.names()
        contents = map(folders.opened, slots, folders.item_keys(names, sealer))
        _write_folder(path, zip(names, contents, strict=True))
        result.items = len(names)
    result.wrong = sorted(recovery.wrong)
    return result


def _write_folder(path: Path, items: Iterable[tuple[str, Iterable[bytes | memoryview]]]) -> None:
    """The new folder is private, unless it takes the place of an empty one."""
    shown, path = printable(str(path)), Path(os.path.realpath(path))
    aside = path.parent / f".starpir-{secrets.token_hex(8)}"
    try:
        if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir()) or path.is_mount()):
            raise InputError(
                f"{shown} exists already. Export to a new folder, inside it if you like."
            )
        aside.mkdir(mode=0o700)
        for name, pieces in items:
            if any(part in ("", ".", "..") for part in name.split("/")):
                raise InputError(
                    f"The name '{printable(name)}' is not a safe path. Fetch it with get."
                )
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            with (aside / name).open("xb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
        for folder, _, _ in os.walk(aside):
            files.sync_folder(Path(folder))
        if path.exists():
            shutil.copymode(path, aside)
        aside.replace(path)
        files.sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"Cannot write {shown}: {error.strerror}. Choose another path.") from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def _write_table(
    path: Path, table: TableInfo, rows: Iterable[bytes], spreadsheet: bool, result: Exported
) -> None:
    def records() -> Iterator[dict[str, str]]:
        for row in rows:
            result.items += 1
            yield bucket.unpack_row(row, table.columns)

    suffix = path.suffix.lower()
    if suffix in (".gz", ".xlsx", ".xls", ".sqlite", ".sqlite3", ".db", ".json"):
        raise InputError(f"A table cannot be exported as {suffix}. Use .csv, .tsv or .jsonl.")
    with files.output(path, 0o600) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        try:
            if suffix in (".jsonl", ".ndjson"):
                text.writelines(json.dumps(each, ensure_ascii=False) + "\n" for each in records())
            else:
                delimiter = "\t" if suffix == ".tsv" else ","
                result.notes += _write_delimited(text, delimiter, table, records(), spreadsheet)
        finally:
            text.detach()


def _write_delimited(
    file: TextIO,
    delimiter: str,
    table: TableInfo,
    records: Iterable[dict[str, str]],
    spreadsheet: bool,
) -> list[str]:
    writer = csv.writer(file, delimiter=delimiter)
    formulas = absent = 0
    for record in itertools.chain([{name: name for name in table.columns}], records):
        absent += len(table.columns) - len(record)
        cells = [record.get(name, "") for name in table.columns]
        for at, cell in enumerate(cells):
            if is_formula(cell):
                formulas += 1
                cells[at] = "'" + cell if spreadsheet else cell
        writer.writerow(cells)
    notes = []
    if absent:
        notes.append(f"{absent} absent cells were written as empty; .jsonl keeps them apart.")
    if formulas and not spreadsheet:
        notes.append(
            f"{formulas} cells would run as formulas in a spreadsheet. This file is an exact copy; "
            "export with --spreadsheet for one that is safe to open there."
        )
    return notes

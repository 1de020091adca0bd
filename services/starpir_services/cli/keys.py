"""The keys that `lookup` is given, and how their rows are printed."""

import csv
import io
import itertools
import os
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from starpir.errors import InputError
from starpir.text import printable
from starpir_services.cli import output
from starpir_services.publisher import spreadsheet

if TYPE_CHECKING:
    from starpir import Lookup

# Every bucket that is fetched stays in memory until the connections have closed.
MAX_LISTED_KEYS = 100_000
_OWN_COLUMNS = ("lookup_key", "lookup_result")


def gather(given: Sequence[str], files: Sequence[str]) -> list[str]:
    """Refuses whatever would look up nothing, as a script would read that as "not listed"."""
    if "-" in given:
        raise InputError(
            "A KEY of - does not read standard input. Write --keys-from - for that. A key that "
            "really is a hyphen can be a line of that input."
        )
    if not given and not files:
        raise InputError(
            "There are no keys to look up. Give them after the dataset's name, or one a line with "
            "--keys-from FILE, where - is standard input."
        )
    listed: list[str] = []
    for file in files:
        listed += _read(file, MAX_LISTED_KEYS - len(listed))
    return [*given, *listed]


def _read(file: str, room: int) -> list[str]:
    from starpir_services.publisher import sources

    lines = sources.read_lines(file, output.warn)
    keys = [line for _, line in itertools.islice(lines, room + 1)]
    shown = "Standard input" if file == "-" else printable(file)
    if not keys:
        raise InputError(f"{shown} holds no keys, so nothing was looked up. Give one a line.")
    if len(keys) > room:
        raise InputError(
            f"--keys-from takes at most {MAX_LISTED_KEYS:,} keys at once. Split them into parts."
        )
    return keys


def print_text(found: "Lookup", headings: bool) -> None:
    """With `headings`, each row comes under the key that it answers."""
    blocks = (
        (f"[{printable(key)}]\n" if headings else "")
        + "".join(f"{printable(name)}: {printable(value)}\n" for name, value in row.items())
        for key, rows in found.rows.items()
        for row in rows
    )
    sys.stdout.write("\n".join(blocks))
    sys.stdout.flush()
    for key in (key for key, rows in found.rows.items() if not rows):
        output.note(f"Not found: {key}")
        if not headings and os.path.isfile(key):
            output.note("That is also a file's name. To look up its lines, use --keys-from.")


def print_csv(keys: Iterable[str], found: "Lookup", columns: Sequence[str]) -> None:
    """A line for each row, and one for each key that has none."""
    # A new version may have brought more columns since they were asked for.
    seen = (name for rows in found.rows.values() for row in rows for name in row)
    columns = list(dict.fromkeys([*columns, *seen]))
    terminal = sys.stdout.isatty()
    if isinstance(sys.stdout, io.TextIOWrapper) and not terminal:
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    plain, quoting = csv.writer(sys.stdout), csv.writer(sys.stdout, quoting=csv.QUOTE_ALL)

    def write(*cells: str) -> None:
        texts = map(spreadsheet.as_text, cells)
        # LibreOffice's import also splits at these, and would run the formula in `a;=1+1`.
        writer = quoting if any(";" in cell or "\t" in cell for cell in cells) else plain
        writer.writerow(map(printable, texts) if terminal else texts)

    write(*_own_columns(columns), *columns)
    for key in dict.fromkeys(keys):
        rows = found.rows.get(key)
        result = "invalid" if rows is None else "found" if rows else "absent"
        for row in rows or [{}]:
            write(key, result, *(row.get(name, "") for name in columns))
    sys.stdout.flush()


def _own_columns(columns: Sequence[str]) -> list[str]:
    taken, own = {name.strip().casefold() for name in columns}, list(_OWN_COLUMNS)
    while taken.intersection(own):
        own = [f"_{name}" for name in own]
    return own

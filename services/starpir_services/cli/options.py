"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from starpir.errors import InputError

Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The party's configuration, or STARPIR_CONFIG."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Dataset = Annotated[str, typer.Argument(metavar="DATASET")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]
Timeout = Annotated[
    float | None, typer.Option("--timeout", metavar="SECONDS", help="Give up after this long.")
]

_K = typer.Option("-k", metavar="K", help="Each node stores 1/k of the data.")
_T = typer.Option("-t", metavar="T", help="Nodes that may collude.")
_B = typer.Option("-b", metavar="B", help="Nodes that may lie.")
_R = typer.Option("-r", metavar="R", help="Nodes that may stay silent.")
K = Annotated[int, _K]
OwnK = Annotated[int | None, _K]
T = Annotated[int, _T]
OwnT = Annotated[int | None, _T]
B = Annotated[int, _B]
OwnB = Annotated[int | None, _B]
R = Annotated[int, _R]
OwnR = Annotated[int | None, _R]


def of_tables(flag: str, metavar: str | None, meaning: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar=metavar, help=meaning, rich_help_panel="Tables"
    )
    return option


Key = Annotated[list[str] | None, of_tables("--key", "COLUMN", "The column to look up by.")]
KeyType = Annotated[
    str | None, of_tables("--key-type", "TYPE", "text, hex, phone, url, domain or ip.")
]
Subdomains = Annotated[
    bool, of_tables("--subdomains", None, "Each domain also lists the names below it.")
]
KeyEnd = Annotated[str | None, of_tables("--key-end", "COLUMN", "The last address of each range.")]
IgnoreCase = Annotated[bool, of_tables("--ignore-case", None, "Match text keys in any case.")]
SkipBadRows = Annotated[
    bool,
    of_tables("--skip-bad-rows", None, "Leave out rows that have no valid key or do not parse."),
]
Comments = Annotated[
    str | None,
    of_tables("--comments", "MARKS", "What begins a comment, such as '#' or '#,;', or none."),
]
Encoding = Annotated[str | None, of_tables("--encoding", "NAME", "Such as cp1252.")]
Delimiter = Annotated[str | None, of_tables("--delimiter", "CHAR", "Between cells.")]
NoHeader = Annotated[bool, of_tables("--no-header", None, "Name the columns 1, 2, ...")]
Table = Annotated[
    str | None,
    of_tables("--table", "NAME", "The table of a SQLite file, or the sheet of a workbook."),
]
Format = Annotated[
    str | None,
    of_tables(
        "--format",
        "NAME",
        "csv, tsv, json, jsonl, list, hosts, adblock, dnsmasq, unbound, rpz, networks, "
        "hash-count, sqlite, xlsx, ods or parquet.",
    ),
]


def one_key(key: list[str] | None) -> str | None:
    if key and len(key) > 1:
        raise InputError(
            f"--key is given {len(key)} times, but a table has one key column. Choose one, and "
            "publish the table again under another name for each other."
        )
    return key[0] if key else None

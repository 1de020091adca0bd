"""publish, delete, repair and export."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from starpir.errors import InputError
from starpir_services.cli import describing, options, output

if TYPE_CHECKING:
    from starpir_services import Publisher

AllowMissing = Annotated[
    bool,
    typer.Option("--allow-missing", help="Go ahead with up to r nodes down; repair them later."),
]


def publisher(config: Path | None) -> "Publisher":
    from starpir_services import Publisher

    return Publisher.from_config(config)


@contextlib.contextmanager
def writing(config: Path | None) -> Iterator["Publisher"]:
    """A publisher that says, on Ctrl-C or SIGTERM, whether anything changed."""
    own = None
    try:
        with publisher(config) as own:
            yield own
    except (KeyboardInterrupt, SystemExit) as error:
        output.note(f"starpir: Interrupted. {(own and own.outcome) or 'Nothing was changed.'}")
        if isinstance(error, SystemExit):
            raise
        raise typer.Exit(128 + signal.SIGINT) from None


def _confirm(warning: str) -> bool:
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return True
    output.note(f"{warning} Publish it so? [y/N]")
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def publish(
    source: Annotated[
        str,
        typer.Argument(metavar="SOURCE", help="A folder, a table's file, or - for standard input."),
    ],
    name: Annotated[str, typer.Option("--name", metavar="DATASET", help="A new or existing name.")],
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Mask answers, and charge a credit for each item.")
    ] = False,
    sealed: Annotated[
        bool, typer.Option("--sealed", help="Also encrypt each item. Symmetric tables always are.")
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Show how SOURCE is read and what a lookup costs; send nothing."
        ),
    ] = False,
    key: options.Key = None,
    key_type: options.KeyType = None,
    subdomains: options.Subdomains = False,
    key_end: options.KeyEnd = None,
    ignore_case: options.IgnoreCase = False,
    skip_bad_rows: options.SkipBadRows = False,
    comments: options.Comments = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    no_header: options.NoHeader = False,
    table: options.Table = None,
    form: options.Format = None,
    batch: Annotated[
        int | None,
        options.of_tables("--batch", "KEYS", "Size the buckets for this many keys a call."),
    ] = None,
    list_sizes: Annotated[
        bool,
        typer.Option(
            "--list-sizes", help="Show rounded file sizes, for --cover. Plain folders do."
        ),
    ] = False,
    k: options.OwnK = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    allow_missing: AllowMissing = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before publishing in a weaker mode.")
    ] = False,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Publish a folder or a table, as a new dataset or a new version."""
    from starpir_services import TableOptions

    if not source:
        raise InputError("SOURCE is empty. Give a folder, a file, or - for standard input.")
    reading = TableOptions(
        key=options.one_key(key),
        key_type=key_type,
        key_end=key_end,
        subdomains=subdomains,
        skip_bad_rows=skip_bad_rows,
        comments=comments,
        encoding=encoding,
        delimiter=delimiter,
        header=not no_header,
        table=table,
        format=form,
    )
    told: list[str] = []

    def replacing(serial: int, warnings: list[str]) -> None:
        output.warn(warnings)
        told.extend(warnings)
        output.note(
            f"note: this replaces serial {serial} whole. `starpir update {name} SOURCE` keeps its "
            "settings, sends only what differs, and refuses a source that has lost most of it."
        )

    with writing(config) as own, output.progress() as progress:
        published = own.publish(
            source,
            name,
            symmetric=symmetric,
            sealed=sealed,
            ignore_case=ignore_case,
            reading=reading,
            k=k,
            t=t,
            b=b,
            r=r,
            allow_missing=allow_missing,
            batch=batch,
            list_sizes=list_sizes,
            dry_run=dry_run,
            progress=progress,
            confirm=lambda warning: yes or _confirm(warning),
            replacing=replacing,
        )
    for remark in published.notes:
        if remark not in published.warnings:
            output.note(f"note: {remark}")
    output.warn(each for each in published.warnings if each not in told)
    if not dry_run:
        for line in describing.in_brief(published):
            output.note(line)
    elif not as_json:
        heading, *facts = describing.in_full(published)
        output.print_table(heading, facts)
        output.note("This was a dry run, and nothing was sent.")
    if as_json:
        fields = asdict(published)
        output.print_json(fields.pop("info") | fields)


def delete(
    dataset: options.Dataset, allow_missing: AllowMissing = False, config: options.Config = None
) -> None:
    """Remove a dataset from every node."""
    with writing(config) as own:
        output.warn(own.delete(dataset, allow_missing=allow_missing).notes)
    output.note(f"Deleted '{dataset}'.")


def repair(
    node: Annotated[int, typer.Option("--node", metavar="N", help="The node to rebuild.")],
    dataset: Annotated[str | None, typer.Option("--dataset", help="Only this dataset.")] = None,
    missing_only: Annotated[
        bool, typer.Option("--missing-only", help="Skip the shares that the node reports whole.")
    ] = False,
    config: options.Config = None,
) -> None:
    """Rebuild a node's shares from the other nodes."""
    with publisher(config) as own, output.progress() as progress:
        repaired = own.repair(node, dataset, missing_only=missing_only, progress=progress)
    _warn_of_wrong(repaired.wrong)
    output.warn(repaired.notes)
    output.note(f"Repaired on node {node}: {', '.join(repaired.datasets) or 'nothing to do'}.")


def export(
    dataset: options.Dataset,
    target: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="PATH", help="A new folder; .csv, .tsv or .jsonl."),
    ],
    serial: Annotated[
        int | None,
        typer.Option("--serial", metavar="N", help="A version that the nodes still hold."),
    ] = None,
    spreadsheet: Annotated[
        bool, typer.Option("--spreadsheet", help="Put ' before cells that would run as formulas.")
    ] = False,
    config: options.Config = None,
) -> None:
    """Get a dataset back from any k good nodes."""
    with publisher(config) as own, output.progress() as progress:
        exported = own.export(
            dataset, target, serial=serial, spreadsheet=spreadsheet, progress=progress
        )
    _warn_of_wrong(exported.wrong)
    output.warn(exported.notes)
    output.note(f"Exported {exported.items:,} items of serial {exported.serial} to {target}.")


def _warn_of_wrong(nodes: list[int]) -> None:
    output.warn(
        f"node {node} gave wrong bytes. Run `starpir repair --node {node}`." for node in nodes
    )

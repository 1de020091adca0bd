"""`starpir plan`."""

import json
import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from starpir.errors import InputError
from starpir.limits import MAX_QUERY_BYTES, MIB
from starpir.scheme import plan as planning
from starpir.scheme.params import Params
from starpir.scheme.plan import Choice, Plan
from starpir.text import byte_size
from starpir_services.cli import options, output

if TYPE_CHECKING:
    from starpir_services import TableOptions


def plan(
    nodes: Annotated[int, typer.Option("--nodes", metavar="N", help="Storage nodes.")],
    t: options.T,
    b: options.B,
    r: options.R,
    source: Annotated[
        str | None, typer.Argument(metavar="[SOURCE]", help="A folder or a table, as for publish.")
    ] = None,
    k: Annotated[
        int | None,
        typer.Option("-k", metavar="K", help="Show only this k; a node stores 1/k of the data."),
    ] = None,
    records: Annotated[
        int | None, typer.Option("--records", metavar="M", help="Files in a folder.")
    ] = None,
    record_size: Annotated[
        int | None, typer.Option("--record-size", metavar="BYTES", help="The largest file's size.")
    ] = None,
    rows: Annotated[
        int | None, typer.Option("--rows", metavar="M", help="Rows in a table.")
    ] = None,
    row_size: Annotated[
        int | None,
        typer.Option("--row-size", metavar="BYTES", help="A row's mean length as a line of CSV."),
    ] = None,
    batch: Annotated[
        int, typer.Option("--batch", metavar="KEYS", help="Keys or files in one call.")
    ] = 1,
    sealed: Annotated[bool, typer.Option("--sealed", help="Count the cost of sealing.")] = False,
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
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List what each feasible k costs, and recommend one."""
    from starpir_services import TableOptions
    from starpir_services.publisher import measuring

    if (records is None) != (record_size is None):
        raise InputError("Give --records and --record-size together, or neither.")
    if (rows is None) != (row_size is None):
        raise InputError("Give --rows and --row-size together, or neither.")
    described = [each for each in (source, records, rows) if each is not None]
    if len(described) > 1:
        raise InputError("A SOURCE, --records and --rows each describe the data. Give one of them.")
    if not described and (sealed or batch != 1):
        raise InputError("--batch and --sealed need data. Give a SOURCE, --rows or --records.")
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
    is_table = source is not None and (source == "-" or not os.path.isdir(source))
    if not is_table and (ignore_case or reading != TableOptions()):
        raise InputError("--key and the other table options need a table as SOURCE. Drop them.")
    # This also refuses bad parameters before a source is read.
    params = planning.plan(nodes, t, b, r, None, k, batch).recommended.params
    data: planning.Data | planning.Table | None = None
    if source is not None:
        data = (
            _read_table(source, reading, ignore_case, sealed, params)
            if is_table
            else measuring.folder(source, sealed)
        )
    elif rows is not None and row_size is not None:
        data = measuring.even_table(rows, row_size, sealed)
    elif records is not None and record_size is not None:
        data = measuring.even_files(records, record_size, sealed)
    result = planning.plan(nodes, t, b, r, data, k, batch)
    if as_json:
        recommended = _fields(result.recommended) | {"reason": result.reason}
        choices = [_fields(choice) for choice in result.choices]
        typer.echo(json.dumps({"choices": choices, "recommended": recommended}, indent=2))
    else:
        _show(result, batch, isinstance(data, planning.Table))


def _read_table(
    source: str, reading: "TableOptions", ignore_case: bool, sealed: bool, params: Params
) -> planning.Table:
    from starpir_services.publisher import measuring, sources

    with (
        sources.open_table(source, reading) as table,
        output.progress(quick_stages=False) as progress,
    ):
        measured = measuring.table(table, params, ignore_case, sealed, progress)
    output.warn(table.warnings)
    return measured


def _fields(choice: Choice) -> dict[str, Any]:
    p, cost = choice.params, choice.cost
    fields = asdict(p) | {
        "rho": p.rho,
        "L": p.L,
        "S": p.S,
        "rate": float(p.rate),
        "thrifty_rate": float(choice.thrifty_rate),
        "storage_overhead": float(choice.storage_overhead),
        "scan_work": float(choice.scan_work),
        "within_limits": choice.within_limits,
    }
    if cost is None:
        return fields
    return fields | {
        "slots": cost.slots,
        "slot_bytes": cost.slot_bytes,
        "share_bytes": cost.share,
        "scan_bytes": cost.scanned,
        "single_bytes": p.n * cost.single,
        "upload_bytes": p.n * cost.upload,
        "download_bytes": p.n * cost.download,
        "thrifty_upload_bytes": p.K * cost.upload,
        "thrifty_download_bytes": p.K * cost.download,
    }


def _cells(choice: Choice) -> dict[str, str]:
    p, cost = choice.params, choice.cost
    cells = {
        "k": f"{p.k}" if choice.within_limits else f"{p.k}!",
        "L": f"{p.L}",
        "S": f"{p.S}",
        "storage": f"{float(choice.storage_overhead):.2f}×",
        "rate": str(p.rate),
    }
    if cost is None:
        return cells | {
            "thrifty\nrate": str(choice.thrifty_rate),
            "scan per\nnode": f"{float(choice.scan_work):.2f}×",
        }
    return cells | {
        "scan per\nnode": byte_size(cost.scanned),
        "upload": byte_size(p.n * cost.upload),
        "download": byte_size(p.n * cost.download),
        "both,\nthrifty": byte_size(p.K * (cost.upload + cost.download)),
    }


def _show(result: Plan, batch: int, keyed: bool) -> None:
    best = result.recommended
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in _cells(best):
        table.add_column(heading, justify="right", overflow="fold")
    for choice in result.choices:
        table.add_row(*_cells(choice).values(), style="bold" if choice is best else None)
    console = Console(highlight=False, markup=False)
    console.print(table)
    console.print()
    if cost := best.cost:
        unit, p = "key" if keyed else "file", best.params
        asked = f"one {unit}" if batch == 1 else f"{batch:,} {unit}s"
        console.print(f"Traffic is for {asked} from all {p.n} nodes, or from {p.K} with --thrifty.")
        if keyed:
            buckets = f"{cost.slots:,} buckets of {byte_size(cost.slot_bytes)}"
            single = f", and one key moves {byte_size(p.n * cost.single)}" * (batch > 1)
            console.print(f"At k = {p.k} the table has {buckets}{single}.")
    if not all(choice.within_limits for choice in result.choices):
        console.print(f"! A node's query would exceed the limit of {MAX_QUERY_BYTES // MIB} MiB.")
    console.print(f"Recommended: k = {best.params.k}, as {result.reason}.")

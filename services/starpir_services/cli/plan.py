"""`starpir plan`."""

import json
from dataclasses import asdict
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from starpir.errors import InputError
from starpir.limits import MAX_QUERY_BYTES, MIB
from starpir.scheme import plan as planning
from starpir.scheme.plan import Choice, Data, Plan
from starpir.text import byte_size


def plan(
    nodes: Annotated[int, typer.Option("--nodes", metavar="N", help="Storage nodes.")],
    t: Annotated[int, typer.Option("-t", metavar="T", help="Nodes that may collude.")],
    b: Annotated[int, typer.Option("-b", metavar="B", help="Nodes that may lie.")],
    r: Annotated[int, typer.Option("-r", metavar="R", help="Nodes that may stay silent.")],
    k: Annotated[
        int | None,
        typer.Option("-k", metavar="K", help="Show only this k; a node stores 1/k of the data."),
    ] = None,
    records: Annotated[
        int | None, typer.Option("--records", metavar="M", help="Files in the dataset.")
    ] = None,
    record_size: Annotated[
        int | None, typer.Option("--record-size", metavar="BYTES", help="The largest file's size.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List what each feasible k costs, and recommend one."""
    if (records is None) != (record_size is None):
        raise InputError("Give --records and --record-size together, or neither.")
    data = None if records is None or record_size is None else Data(records, record_size)
    result = planning.plan(nodes, t, b, r, data, k)
    if as_json:
        recommended = _fields(result.recommended) | {"reason": result.reason}
        choices = [_fields(choice) for choice in result.choices]
        typer.echo(json.dumps({"choices": choices, "recommended": recommended}, indent=2))
    else:
        _show(result)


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
        "share_bytes": cost.share,
        "upload_bytes": p.n * cost.upload,
        "download_bytes": p.n * cost.download,
        "thrifty_upload_bytes": p.K * cost.upload,
        "thrifty_download_bytes": p.K * cost.download,
    }


def _cells(choice: Choice) -> dict[str, str]:
    p, cost = choice.params, choice.cost
    cells = {
        "k": f"{p.k}" if choice.within_limits else f"{p.k}!",
        "storage": f"{float(choice.storage_overhead):.2f}×",
        "rate": str(p.rate),
    }
    if cost is None:
        return cells | {
            "thrifty\nrate": str(choice.thrifty_rate),
            "scan per\nnode": f"{float(choice.scan_work):.2f}×",
        }
    return cells | {
        "scan per\nnode": byte_size(p.S * cost.share),
        "upload": byte_size(p.n * cost.upload),
        "download": byte_size(p.n * cost.download),
        "thrifty\nupload": byte_size(p.K * cost.upload),
        "thrifty\ndownload": byte_size(p.K * cost.download),
    }


def _show(result: Plan) -> None:
    best = result.recommended
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in _cells(best):
        table.add_column(heading, justify="right", overflow="fold")
    for choice in result.choices:
        table.add_row(*_cells(choice).values(), style="bold" if choice is best else None)
    console = Console(highlight=False, markup=False)
    console.print(table)
    console.print()
    if best.cost is not None:
        console.print(
            f"Traffic is for one item from all {best.params.n} nodes, "
            f"or from {best.params.K} with --thrifty."
        )
    if not all(choice.within_limits for choice in result.choices):
        console.print(f"! A node's query would exceed the limit of {MAX_QUERY_BYTES // MIB} MiB.")
    console.print(f"Recommended: k = {best.params.k}, as {result.reason}.")

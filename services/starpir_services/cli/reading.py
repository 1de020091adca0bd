"""ls, get and lookup."""

import codecs
import contextlib
import functools
import os
import re
import signal
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from starpir import text
from starpir.errors import InputError
from starpir_services.cli import options, output

if TYPE_CHECKING:
    from starpir import Client, DatasetInfo, Report

Audit = Annotated[bool, typer.Option("--audit", help="Wait for every node, and judge each one.")]
Thrifty = Annotated[bool, typer.Option("--thrifty", help="Ask only as many nodes as needed.")]


def ls(
    dataset: Annotated[str | None, typer.Argument(metavar="[DATASET]")] = None,
    as_json: options.Json = False,
    timeout: options.Timeout = None,
    config: options.Config = None,
) -> None:
    """List the datasets, or the items of one."""
    with _client(config) as client:
        if dataset is None:
            found, names = client.datasets(timeout=timeout), None
        else:
            found = [client.dataset(dataset).info(timeout=timeout)]
            names = (
                client.dataset(dataset).names(timeout=timeout)
                if found[0].kind == "folder"
                else None
            )
    if as_json:
        described = [asdict(each) for each in found]
        output.print_json(described if dataset is None else described[0] | {"names": names})
    elif names is not None:
        sys.stdout.writelines(f"{text.printable(name)}\n" for name in names)
    elif found:
        output.print_table(("NAME", "SERIAL", "MODE", "N,K,T,B,R", "HOLDS"), map(_listed, found))
    else:
        output.note("There are no datasets yet. Add one with `starpir publish`.")


def _listed(info: "DatasetInfo") -> tuple[object, ...]:
    holds = f"{info.slots} file{'s' * (info.slots != 1)}"
    if info.kind == "table":
        holds = f"rows of {', '.join(info.columns)}; by {info.key}"
    return (
        info.name,
        info.serial,
        info.mode,
        f"{info.n},{info.k},{info.t},{info.b},{info.r}",
        holds,
    )


def get(
    dataset: options.Dataset,
    item: Annotated[str, typer.Argument(metavar="ITEM")],
    target: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write here, whole or not at all."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="With -o: print a report.")] = False,
    audit: Audit = False,
    thrifty: Thrifty = False,
    timeout: options.Timeout = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    config: options.Config = None,
) -> None:
    """Fetch one file privately."""
    target = None if target == Path("-") else target
    if as_json and target is None:
        raise InputError("--json prints a report on standard output. Send the data to -o FILE.")
    spool = _folder_for(target) if target else None
    # The connections close before the item is opened, so that no node can time its size.
    with _client(config, spool) as client, output.progress(lines=False) as progress:
        retrieval = client.dataset(dataset).retrieve(
            item,
            audit=audit,
            thrifty=thrifty,
            timeout=timeout,
            t=t,
            b=b,
            r=r,
            progress=functools.partial(progress, "Fetching"),
        )
    if target:
        retrieval.save(target)
    elif sys.stdout.isatty():
        _show_safely(retrieval.chunks())
    else:
        sys.stdout.buffer.writelines(retrieval.chunks())
        sys.stdout.buffer.flush()
    _warn_of_faults(retrieval.report)
    if as_json:
        output.print_json(retrieval.report.as_dict())


def lookup(
    dataset: options.Dataset,
    keys: Annotated[list[str], typer.Argument(metavar="KEY...")],
    as_json: options.Json = False,
    audit: Audit = False,
    thrifty: Thrifty = False,
    timeout: options.Timeout = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    config: options.Config = None,
) -> None:
    """Look up keys in a table privately. Exits 1 if none is found."""
    with _client(config) as client:
        found = client.dataset(dataset).retrieve_rows(
            keys, audit=audit, thrifty=thrifty, timeout=timeout, t=t, b=b, r=r
        )
    _warn_of_faults(found.report)
    if as_json:
        output.print_json(found.rows)
    else:
        blocks = [
            "".join(
                f"{text.printable(name)}: {text.printable(value)}\n" for name, value in row.items()
            )
            for rows in found.rows.values()
            for row in rows
        ]
        sys.stdout.write("\n".join(blocks))
        sys.stdout.flush()
        for key in (key for key, rows in found.rows.items() if not rows):
            output.note(f"Not found: {key}")
    if not any(found.rows.values()):
        raise typer.Exit(1)


@contextlib.contextmanager
def _client(path: Path | None, spool: Path | None = None) -> Iterator["Client"]:
    from starpir import AsyncClient, Client
    from starpir.config.party import ClientConfig, config_path

    config = ClientConfig.load(config_path(path, "client/client.toml"))
    with Client(AsyncClient(config.model_copy(update={"spool": config.spool or spool}))) as client:
        yield client
    # Only output is left. If `head` cuts it short, exit code 1 would claim "no such item".
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)


def _folder_for(target: Path) -> Path | None:
    """Where the output will go, checked before a credit is spent. None for a device or pipe."""
    shown, folder = text.printable(str(target)), Path(os.path.realpath(target)).parent
    if target.is_dir():
        raise InputError(f"{shown} is a folder. Give -o the name of a file.")
    if target.exists() and not target.is_file():
        return None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {shown}: its folder is missing or read-only. Choose another."
        )
    return folder


def _show_safely(chunks: Iterable[bytes | memoryview]) -> None:
    for piece in codecs.iterdecode(map(bytes, chunks), "utf-8", "backslashreplace"):
        parts = re.split("(\r?\n|\t)", piece)
        parts[::2] = map(text.printable, parts[::2])
        sys.stdout.writelines(parts)


def _warn_of_faults(report: "Report") -> None:
    verdicts = (
        ("lied", report.lying),
        ("may have lied", report.suspect),
        ("gave no answer", report.silent),
    )
    for verdict, nodes in verdicts:
        for node in nodes:
            reason = f" ({report.faults[node]})" if node in report.faults else ""
            output.warn([f"node {node} {verdict}{reason}; the result is verified."])

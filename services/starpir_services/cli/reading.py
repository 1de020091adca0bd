"""ls, get and lookup."""

import codecs
import contextlib
import functools
import re
import signal
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from starpir import text
from starpir.errors import InputError, UnavailableError
from starpir_services.cli import advice, describing, keys, options, output, saving

if TYPE_CHECKING:
    from starpir import Client, Dataset, DatasetInfo, Report
    from starpir.config.party import ClientConfig

Audit = Annotated[bool, typer.Option("--audit", help="Wait for every node, and judge each one.")]
Thrifty = Annotated[bool, typer.Option("--thrifty", help="Ask only as many nodes as needed.")]


def ls(
    dataset: Annotated[
        str | None, typer.Argument(metavar="DATASET", help="The one to list.")
    ] = None,
    with_sizes: Annotated[
        bool, typer.Option("--sizes", "-l", help="Show listed sizes, as on a terminal.")
    ] = False,
    as_json: options.Json = False,
    timeout: options.Timeout = None,
    config: options.Config = None,
) -> None:
    """List the datasets, or the items of one."""
    with_sizes, sizes = with_sizes or sys.stdout.isatty(), None
    with _client(_settings(config)) as client:
        if dataset is None:
            found = client.datasets(timeout=timeout)
        else:
            found = [client.dataset(dataset).info(timeout=timeout)]
            if found[0].kind == "folder":
                sizes = _listing(client.dataset(dataset), with_sizes or as_json, timeout)
    listed = sizes if sizes and None not in sizes.values() else None
    if as_json:
        described = [asdict(each) for each in found]
        items = {"names": None if sizes is None else list(sizes), "sizes": listed}
        output.print_json(described if dataset is None else described[0] | items)
    elif listed:
        lines = ((text.byte_size(size or 0), name) for name, size in listed.items())
        output.print_table(("UP TO", "NAME"), lines)
    elif sizes is not None:
        sys.stdout.writelines(f"{text.printable(name)}\n" for name in sizes)
    elif found:
        output.print_table(describing.LISTING, map(describing.listed, found))
    else:
        output.note("There are no datasets yet. Add one with `starpir publish`.")


def get(
    dataset: options.Dataset,
    items: Annotated[
        list[str], typer.Argument(metavar="ITEM", help="A file's name, as `ls DATASET` gives it.")
    ],
    target: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="PATH",
            help="A file for one item, a folder for several. Files appear whole or not at all.",
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--output-dir", metavar="FOLDER", help="The folder, even for one item."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="With -o: print a report.")] = False,
    cover: Annotated[
        str | None,
        typer.Option(
            "--cover",
            metavar="SIZE",
            help="Hide only among the files up to SIZE, such as 64KiB, and download less. "
            "'off' hides among all, whatever client.toml says.",
        ),
    ] = None,
    audit: Audit = False,
    thrifty: Thrifty = False,
    timeout: options.Timeout = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    config: options.Config = None,
) -> None:
    """Fetch files privately."""
    if folder and target:
        raise InputError("-o and --output-dir both say where to write. Give one of them.")
    target = None if target == Path("-") else target
    if len(items) > 1 and not (folder := folder or target):
        raise InputError("Several items need a folder to go to. Add -o FOLDER.")
    if as_json and not (folder or target):
        raise InputError("--json prints a report on standard output. Send the data to -o FILE.")
    spool = saving.check_folder(folder, items) if folder else target and saving.check_file(target)
    typed = None if cover is None else 0 if cover.lower() == "off" else text.parse_size(cover)
    settings = _settings(config)
    width = settings.cover if typed is None else typed
    # The connections close before an item is opened, so that no node can time its size.
    with _client(settings, spool) as client, output.progress(quick_stages=False) as progress:
        source = client.dataset(dataset)
        info = _info_for_advice(source, timeout) if width else None
        asked, missing, usable = items, set[str](), True
        if folder:
            sizes = _listing(source, bool(width), timeout)
            asked, missing = _with_stand_ins(sizes, items)
            # A stand-in of unknown size could widen the request, and so give itself away.
            usable = None not in sizes.values()
        retrievals = source.retrieve_many(
            asked,
            cover=width if usable else 0,
            audit=audit,
            thrifty=thrifty,
            timeout=timeout,
            t=t,
            b=b,
            r=r,
            progress=functools.partial(progress, "Fetching"),
        )
    first = retrievals[0]
    if folder:
        for name, retrieval in zip(items, retrievals, strict=True):
            if name in missing:
                output.note(f"Not found: {name}")
            else:
                saving.save_below(folder, name, retrieval)
    elif target:
        first.save(target)
    elif sys.stdout.isatty():
        _show_safely(first.chunks())
    else:
        sys.stdout.buffer.writelines(first.chunks())
        sys.stdout.buffer.flush()
    _warn_of_faults(first.report)
    if width:
        output.remark(advice.with_cover(first, info, width, typed is not None))
    elif typed is None:
        output.remark(advice.without_cover(retrievals))
    if as_json:
        output.print_json(first.report.as_dict())
    if missing:
        raise typer.Exit(1)


def _listing(source: "Dataset", sized: bool, timeout: float | None) -> dict[str, int | None]:
    return source.sizes(timeout=timeout) if sized else dict.fromkeys(source.names(timeout=timeout))


def _info_for_advice(source: "Dataset", timeout: float | None) -> "DatasetInfo | None":
    """Asked for first, as a call after the retrieval would show that it verified."""
    # With its own b and r, the retrieval may get by with nodes that are too few for this.
    with contextlib.suppress(UnavailableError):
        return source.info(timeout=timeout)
    return None


def _with_stand_ins(sizes: dict[str, int | None], items: list[str]) -> tuple[list[str], set[str]]:
    """The names to ask for, and the missing ones, in whose place the smallest is fetched.

    A missing name would fail the batch and lose the others' credits. Leaving it out would show.
    """
    from starpir.transport.namelist import Names

    known = Names(list(sizes))
    missing = {name for name in items if known.find(name) is None}
    stand_in = min(sizes, key=lambda name: sizes[name] or 0, default="")
    return [stand_in if name in missing else name for name in items], missing


def lookup(
    dataset: options.Dataset,
    given: Annotated[
        list[str] | None,
        typer.Argument(metavar="KEY", help="In any spelling that the table's key type takes."),
    ] = None,
    keys_from: Annotated[
        list[str] | None,
        typer.Option("--keys-from", metavar="FILE", help="One key a line; - is standard input."),
    ] = None,
    as_json: options.Json = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV whose cells stay text in a spreadsheet.")
    ] = False,
    audit: Audit = False,
    thrifty: Thrifty = False,
    timeout: options.Timeout = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    config: options.Config = None,
) -> None:
    """Look up keys in a table privately. Exits 1 if none is found, and 2 if one is invalid."""
    if as_json and as_csv:
        raise InputError("--json and --csv both say what to print. Give one of them.")
    wanted = keys.gather(given or [], keys_from or [])
    with _client(_settings(config)) as client, output.progress(quick_stages=False) as progress:
        table = client.dataset(dataset)
        info = table.info(timeout=timeout) if as_csv else None
        if info is None and len(wanted) >= advice.MANY_KEYS:
            info = _info_for_advice(table, timeout)
        found = table.retrieve_rows(
            wanted,
            audit=audit,
            thrifty=thrifty,
            timeout=timeout,
            t=t,
            b=b,
            r=r,
            progress=functools.partial(progress, "Looking up"),
        )
    _warn_of_faults(found.report)
    if as_json:
        output.print_json(found.rows)
    elif as_csv:
        keys.print_csv(wanted, found, info.columns if info else [])
    else:
        keys.print_text(found, headings=bool(keys_from) or len(wanted) > 1)
    if info and len(wanted) >= advice.MANY_KEYS:
        output.remark(advice.on_batch(found, info, len(wanted)))
    for key, reason in found.invalid.items():
        output.note(f'Invalid key: "{text.printable(key, 200)}", as {reason}.')
    if found.invalid:
        raise typer.Exit(InputError.exit_code)
    if not any(found.rows.values()):
        raise typer.Exit(1)


def _settings(path: Path | None) -> "ClientConfig":
    from starpir.config.party import ClientConfig

    return ClientConfig.find(path)


@contextlib.contextmanager
def _client(config: "ClientConfig", spool: Path | None = None) -> Iterator["Client"]:
    from starpir import Client

    with Client(config.model_copy(update={"spool": config.spool or spool})) as client:
        yield client
    # Only output is left. If `head` cuts it short, exit code 1 would claim "no such item".
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)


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

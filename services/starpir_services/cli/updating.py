"""update and rollback."""

from dataclasses import asdict
from typing import Annotated

import typer

from starpir.errors import InputError
from starpir_services.cli import describing, options, output
from starpir_services.cli.publishing import AllowMissing, writing


def update(
    dataset: options.Dataset,
    source: Annotated[
        str | None,
        typer.Argument(metavar="[SOURCE]", help="All that it is to hold, or - for standard input."),
    ] = None,
    put: Annotated[
        list[str] | None,
        typer.Option("--put", metavar="SOURCE", help="Files, or all the rows of some keys."),
    ] = None,
    remove: Annotated[
        list[str] | None,
        typer.Option("--remove", metavar="FILE", help="Keys or names, one on each line."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Allow removing over half, or losing a column.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count what would change; send nothing.")
    ] = False,
    full: Annotated[
        bool, typer.Option("--full", help="Send everything, under new keys and with no history.")
    ] = False,
    form: options.Format = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    comments: options.Comments = None,
    table: options.Table = None,
    skip_bad_rows: options.SkipBadRows = False,
    allow_missing: AllowMissing = False,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Change a dataset, keeping its settings and sending only what differs.

    The source is read as it was when published. Give a table option only to change that.
    """
    given = [each for each in (source, *(put or ()), *(remove or ())) if each is not None]
    if put and len(put) > 1:
        raise InputError("--put is given more than once. Join the sources, or update for each.")
    if "" in given:
        raise InputError("A path is empty. Give a folder, a file, or - for standard input.")
    if given.count("-") > 1:
        raise InputError("Standard input can be read only once. Give the others as files.")
    with writing(config) as own:
        from starpir_services.publisher.sources import TableOptions, read_lines

        reading = TableOptions(
            format=form,
            encoding=encoding,
            delimiter=delimiter,
            comments=comments,
            table=table,
            skip_bad_rows=skip_bad_rows,
        )
        listed = [line for path in remove or () for _, line in read_lines(path, output.warn)]
        keys = listed if remove else None
        with output.progress() as progress:
            updated = own.update(
                dataset,
                source,
                put=put[0] if put else None,
                remove=keys,
                force=force,
                full=full,
                reading=reading,
                allow_missing=allow_missing,
                dry_run=dry_run,
                progress=progress,
            )
    output.warn(updated.notes)
    for line in describing.of_update(updated):
        output.note(line)
    if as_json:
        fields = asdict(updated)
        output.print_json(fields.pop("info") | fields)


def rollback(
    dataset: options.Dataset,
    serial: Annotated[
        int | None, typer.Option("--serial", metavar="N", help="Another than the previous one.")
    ] = None,
    allow_missing: AllowMissing = False,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Make the previous version the newest again, while the nodes still hold it."""
    with writing(config) as own, output.progress() as progress:
        done = own.rollback(dataset, serial=serial, allow_missing=allow_missing, progress=progress)
    output.warn(done.notes)
    output.note(f"Rolled '{dataset}' back: serial {done.info.serial} is as {done.restored} was.")
    if as_json:
        fields = asdict(done)
        output.print_json(fields.pop("info") | fields)

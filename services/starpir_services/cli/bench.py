"""bench."""

from typing import Annotated

import typer

from starpir_services.cli import options, output


def bench(
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only", metavar="GROUP", help="Such as scan, decode, get or publish; repeatable."
        ),
    ] = None,
    mib: Annotated[
        int,
        typer.Option("--mib", min=4, max=4096, help="The size of the data. Targets assume 1024."),
    ] = 1024,
    as_json: options.Json = False,
) -> None:
    """Measure speed and memory, each beside its baseline from the same run."""
    from starpir_services.bench import suite

    results = []
    for group, result in suite.run(only or list(suite.GROUPS), mib << 20):
        results.append(suite.as_dict(group, result))
        (output.note if as_json else print)(suite.as_text(result))
    if as_json:
        output.print_json({"machine": suite.machine(), "mib": mib, "lines": results})

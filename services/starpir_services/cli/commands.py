"""The table of commands, and the typer application that is built from it."""

import importlib
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import starpir
from starpir_services.cli import usage

# What a shell reports for a process that SIGPIPE ended.
_CLOSED_PIPE = 141

# Each heading of --help, with the module and the function of its commands.
_GROUPS = {
    "Try it": ("running.demo", "plan.plan", "setting_up.init", "running.up", "bench.bench"),
    "Read": ("reading.ls", "reading.get", "reading.lookup", "status.status"),
    "Publish": (
        "publishing.publish",
        "updating.update",
        "updating.rollback",
        "publishing.delete",
        "publishing.repair",
        "publishing.export",
    ),
    "Control access": (
        "owning.clients",
        "owning.quota",
        "owning.access",
        "owning.usage",
        "owning.revoke",
    ),
    "Keep the owner's keys": ("keeping.backup", "keeping.restore", "keeping.rotate"),
    "Serve": ("running.node", "running.beacon", "gateway.gateway"),
    "Deploy with independent operators": (
        "setting_up.operator",
        "setting_up.assemble",
        "setting_up.join",
        "setting_up.request",
        "setting_up.enrol",
        "setting_up.renew",
        "kubernetes.kubernetes",
    ),
}
_HOMES = {
    name: (module, heading)
    for heading, paths in _GROUPS.items()
    for module, name in (path.split(".") for path in paths)
}


def build(wanted: str | None = None) -> typer.Typer:
    """With the command `wanted` alone, or with all of them if there is none of that name."""
    app = typer.Typer(
        name="starpir",
        help="Fetch a file or look up a key from n storage nodes, "
        "with no t of them learning which.",
        cls=usage.Group,
        rich_markup_mode=None,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_before)
    for name in [wanted] if wanted in _HOMES else _HOMES:
        module, heading = _HOMES[name]
        function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        app.command(cls=_Command, rich_help_panel=heading)(function)
    return app


class _Command(usage.Command):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # typer would exit 1, which means "no such item". Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(_CLOSED_PIPE) from None


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starpir {starpir.__version__}")
        raise typer.Exit


def _before(
    config: Annotated[Path | None, typer.Option("--config", hidden=True)] = None,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the release."),
    ] = False,
) -> None:
    if config:
        os.environ["STARPIR_CONFIG"] = str(config)

"""The `starpir` command."""

import io
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import starpir
from starpir_services.cli import (
    bench,
    gateway,
    keeping,
    kubernetes,
    output,
    owning,
    plan,
    publishing,
    reading,
    running,
    setting_up,
    status,
    updating,
    usage,
)

# What servers and the publisher import, and Windows lacks.
_POSIX_MODULES = {"fcntl", "resource", "uvloop"}
# What a shell reports for a process that SIGPIPE ended.
_CLOSED_PIPE = 141


class _Command(usage.Command):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # typer would exit 1, which means "no such item". Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(_CLOSED_PIPE) from None


app = typer.Typer(
    name="starpir",
    help="Fetch a file or look up a key from n storage nodes, with no t of them learning which.",
    cls=usage.Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Try it": (running.demo, plan.plan, setting_up.init, running.up, bench.bench),
    "Read": (reading.ls, reading.get, reading.lookup, status.status),
    "Publish": (
        publishing.publish,
        updating.update,
        updating.rollback,
        publishing.delete,
        publishing.repair,
        publishing.export,
    ),
    "Control access": (owning.clients, owning.quota, owning.access, owning.usage, owning.revoke),
    "Keep the owner's keys": (keeping.backup, keeping.restore, keeping.rotate),
    "Serve": (running.node, running.beacon, gateway.gateway),
    "Deploy with independent operators": (
        setting_up.operator,
        setting_up.assemble,
        setting_up.join,
        setting_up.request,
        setting_up.enrol,
        setting_up.renew,
        kubernetes.kubernetes,
    ),
}
for _panel, _commands in _GROUPS.items():
    for _command in _commands:
        app.command(cls=_Command, rich_help_panel=_panel)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starpir {starpir.__version__}")
        raise typer.Exit


@app.callback()
def _before(
    config: Annotated[Path | None, typer.Option("--config", hidden=True)] = None,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the release."),
    ] = False,
) -> None:
    if config:
        os.environ["STARPIR_CONFIG"] = str(config)


def main() -> None:
    # gRPC's core would write its own lines to standard error, and NumPy start a thread per core.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="warning: %(message)s")
    logging.getLogger("grpc").setLevel(logging.CRITICAL)
    # So that `with` blocks clean up. Servers replace this with their own handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # On Windows, typer would expand a key or name that holds *, ~ or %.
        app(prog_name="starpir", windows_expand_args=False)
    except starpir.Error as error:
        _fail(str(error), error.exit_code)
    except ModuleNotFoundError as error:
        if error.name not in _POSIX_MODULES:
            raise
        _fail(f"This command needs {error.name}, which is missing. Run it on Linux or macOS.", 2)
    except OSError as error:
        from starpir.files import describe

        _fail(f"{describe(error)}. Check the path, its permissions and the free space.", 2)


def _fail(message: str, code: int) -> None:
    output.note(f"starpir: {message}")
    sys.exit(code)

"""The `starpir` command."""

import gc
import importlib
import io
import logging
import os
import signal
import sys
from typing import TYPE_CHECKING

import starpir
from starpir_services.cli import output

if TYPE_CHECKING:
    import typer

# What servers and the publisher import, and Windows lacks.
_POSIX_MODULES = {"fcntl", "resource", "uvloop"}
# Commands that spend most of their time loading the SDK.
_READERS = {"ls", "get", "lookup"}


def main() -> None:
    # gRPC's core would write its own lines to standard error, and NumPy start a thread per core.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydantic would search every installed package for plugins, and show them the configuration.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    logging.basicConfig(format="warning: %(message)s")
    logging.getLogger("grpc").setLevel(logging.CRITICAL)
    # So that `with` blocks clean up. Servers replace this with their own handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app = _load(sys.argv[1] if len(sys.argv) > 1 else None)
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


def _load(command: str | None) -> "typer.Typer":
    """Modules live as long as the process, so the collector is kept from searching them."""
    gc.disable()
    try:
        from starpir_services.cli import commands

        if command in _READERS:
            importlib.import_module("starpir.client")
        return commands.build(command)
    finally:
        gc.freeze()
        gc.enable()


def __getattr__(name: str) -> "typer.Typer":
    """`app` has every command, for a program that runs them in its own process."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from starpir_services.cli import commands

    return commands.build()


def _fail(message: str, code: int) -> None:
    output.note(f"starpir: {message}")
    sys.exit(code)

"""Runs a command inside the test's process, which saves the second that a start takes."""

import contextlib
import io
from types import SimpleNamespace

from starpir import Error
from starpir_services.cli.main import app


def run(*arguments, code=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = app(list(map(str, arguments)), standalone_mode=False) or 0
        except Error as error:
            status = error.exit_code
            err.write(f"starpir: {error}\n")
    assert status == code, out.getvalue() + err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def as_party(grid, party):
    """`run`, with the configuration in that folder of the grid."""
    names = ("client", "publisher", "beacon", "node")
    [config] = [path for path in (grid.folder / party).glob("*.toml") if path.stem in names]
    return lambda *arguments, code=0: run(*arguments, "--config", config, code=code)

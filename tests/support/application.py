"""Runs reader_program.py, with a node that lies, and checks what it read."""

import json
import shutil
from pathlib import Path

from support.grid import LIE
from support.installing import run
from support.samples import ROWS, WIDE


def read_the_grid(grid, folder, *python, env=None):
    """Returns the program's account of itself. Its own folder is `folder`."""
    shutil.copytree(grid.folder / "client", folder / "own", ignore=shutil.ignore_patterns("state"))
    program = shutil.copy(Path(__file__).with_name("reader_program.py"), folder)
    grid.scripts[3] = LIE
    done = run(*python, program, "own/client.toml", cwd=folder, env=env, timeout=200)
    printed = json.loads(done.stdout)
    assert printed["seen"] == {
        "found": 20,
        "row": [ROWS[399]],
        "lying": [3],
        "saved": "hello",
        "wide": len(WIDE),
        "ok": True,
        "async": "hello",
    }
    assert "Warning" not in done.stderr and "Cannot record" not in done.stderr
    assert list(folder.glob("own/state/serials-*.json"))
    return printed

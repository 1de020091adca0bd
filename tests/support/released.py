"""The first release, taken from git's history, for tests of what later ones promise it."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from support.tools import need

COMMIT = "334ae87"
_ROOT = Path(__file__).parents[2]


@functools.cache
def _tree():
    archive = subprocess.run(
        ["git", "-C", _ROOT, "archive", COMMIT, "client/starpir", "services"],
        capture_output=True,
        check=False,
    )
    need(archive.returncode == 0, f"git's history with {COMMIT}")
    folder = tempfile.TemporaryDirectory(prefix="starpir-released-")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder.name, filter="tar")
    return folder


def environment():
    """Makes a Python process import the release. It computes with its NumPy kernel."""
    tree = Path(_tree().name)
    paths = os.pathsep.join([str(tree / "client"), str(tree / "services")])
    return os.environ | {"PYTHONPATH": paths, "STARPIR_KERNEL": "numpy"}


def command(*arguments):
    return [sys.executable, "-P", "-m", "starpir_services", *map(str, arguments)]


def starpir(*arguments, code=0):
    """Runs the release's command."""
    done = subprocess.run(
        command(*arguments),
        capture_output=True,
        text=True,
        timeout=300,
        env=environment(),
        check=False,
    )
    assert done.returncode == code, done.stderr
    return done

"""Fresh clones and fresh virtual environments."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def clone(target):
    run("git", "clone", "--quiet", ROOT, target)
    return target


def environment(folder):
    """Makes a virtual environment, and returns the variables that activate it."""
    run(sys.executable, "-m", "venv", folder)
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}

"""Fresh clones and fresh virtual environments."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, code=0, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def clone(target):
    run("git", "clone", "--quiet", ROOT, target)
    return target


def environment(folder, with_pip=True):
    """Makes a virtual environment, and returns the variables that activate it."""
    run(sys.executable, "-m", "venv", *([] if with_pip else ["--without-pip"]), folder)
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    path = f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
    return inherited | {"PATH": path, "VIRTUAL_ENV": str(folder)}


def site_packages(env):
    [packages] = Path(env["VIRTUAL_ENV"]).glob("lib/*/site-packages")
    return packages


def pip(env, *arguments):
    """Acts on that environment, which need not have a pip of its own."""
    python = Path(env["VIRTUAL_ENV"], "bin/python")
    return run(sys.executable, "-m", "pip", "--python", python, *arguments, env=env)


def borrow(env, packages):
    """Lets the environment import from `packages` what it lacks itself."""
    (site_packages(env) / "borrowed.pth").write_text(str(packages))

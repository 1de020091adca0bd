"""Runs the installed command, as a user would."""

import os
import subprocess
import sys
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("starpir"))


def starpir(*arguments, code=0, env=None, text=True, stdin=None):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)],
        input=stdin,
        stdin=subprocess.DEVNULL if stdin is None else None,
        capture_output=True,
        text=text,
        timeout=300,
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        check=False,
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in str(done.stderr)
    return done

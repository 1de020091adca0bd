"""Programs in Node.js that use the TypeScript client."""

import json
import subprocess
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2] / "client" / "typescript"


def run(*command, cwd, stdin=None):
    done = subprocess.run(
        command, cwd=cwd, input=stdin, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class ThrownError(Exception):
    """Its text starts with the name of the TypeScript error. `reply` has that error's fields."""

    def __init__(self, reply):
        super().__init__(f"{reply['error']}: {reply['message']}")
        self.reply = reply


class Program:
    """A running program that is spoken to in lines of JSON."""

    def __init__(self, process):
        self._process = process

    def tell(self, value=None):
        print(json.dumps(value), file=self._process.stdin, flush=True)

    def hear(self):
        return json.loads(self._process.stdout.readline())

    def call(self, dataset, method, *args, config, **options):
        """Has test/driver.ts call a method of a dataset, or with None of the client."""
        request = {"config": str(config), "dataset": dataset, "method": method}
        self.tell(request | {"args": [*args, options]})
        reply = self.hear()
        if "error" in reply:
            raise ThrownError(reply)
        return reply["value"]

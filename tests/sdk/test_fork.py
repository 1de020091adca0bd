"""A fork after a call gets a clear error, and one before it works."""

import json
import subprocess
import sys

import pytest

PROGRAM = """
import asyncio, json, multiprocessing, os, sys
import starpir

config, kind = sys.argv[1:]
client = starpir.Client(config)
loop, concurrent = asyncio.new_event_loop(), starpir.AsyncClient(config)
docs, async_docs = client.dataset("plain"), concurrent.dataset("plain")
CALLS = {
    "blocking": lambda: docs.get("short.txt"),
    "asyncio": lambda: asyncio.run(async_docs.get("short.txt")),
    "listing": lambda: asyncio.run(concurrent.datasets()),
    "new": lambda: starpir.Client(config),
}

def attempt(name):
    try:
        return CALLS[name]().decode()
    finally:
        client.close()

def outcomes(names):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for name in names:
            try:
                yield pool.apply_async(attempt, [name]).get(60)
            except starpir.ForkError as error:
                yield str(error)

def own():
    if kind == "blocking":
        return docs.get("short.txt").decode()
    return loop.run_until_complete(async_docs.get("short.txt")).decode()

seen = {"before": list(outcomes([kind])), "parent": [own()], "after": list(outcomes(CALLS))}
if (child := os.fork()) == 0:
    with client:
        sys.exit(7)
seen["exit"] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
seen["parent"].append(own())
print(json.dumps(seen))
"""


@pytest.mark.parametrize("kind", ["blocking", "asyncio"])
def test_forks_before_and_after_the_first_call(grid, kind):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, grid.folder / "client/client.toml", kind],
        capture_output=True,
        text=True,
        timeout=90,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert (seen["before"], seen["parent"], seen["exit"]) == (["hello"], ["hello", "hello"], 7)
    assert len(seen["after"]) == 4
    assert all("is a fork" in each and "'spawn'" in each for each in seen["after"])

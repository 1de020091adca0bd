import contextlib
import functools
import shutil
import subprocess

import pytest

from interop.programs import PRELUDE
from support.node import PACKAGE, Program, run
from support.tools import need


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """A folder in which the TypeScript client is installed from its package."""
    need(shutil.which("node") and shutil.which("npm"), "Node.js with npm")
    folder = tmp_path_factory.mktemp("project")
    quick = ("--prefer-offline", "--no-audit", "--no-fund")
    if not (PACKAGE / "node_modules").exists():
        run("npm", "ci", *quick, cwd=PACKAGE)
    run("npm", "pack", "--pack-destination", folder, cwd=PACKAGE)
    (folder / "package.json").write_text('{"private": true, "type": "module"}')
    run("npm", "install", *quick, *folder.glob("*.tgz"), cwd=folder)
    shutil.copy(PACKAGE / "dist/test/driver.js", folder)
    return folder


@pytest.fixture
def node(project):
    """Starts Node with some arguments. The program must end by itself once its input does."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = []
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(["node", *arguments], cwd=project, **pipes)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
            return Program(process)

        yield start
        for process in processes:
            process.stdin.close()
            assert process.wait(20) == 0


@pytest.fixture
def call(node, grid):
    """`Program.call` in one process, by default as the grid's client."""
    return functools.partial(node("driver.js").call, config=grid.folder / "client/client.toml")


@pytest.fixture
def program(node, grid):
    """Runs a module's source after the prelude, by default as the grid's client."""

    def start(source, config=grid.folder / "client/client.toml"):
        return node("--input-type=module", "-e", PRELUDE + source, config)

    return start

"""Runs the code blocks of the README and the tutorial, as a new user would."""

import contextlib
import os
import re
import signal
import subprocess

import pytest

from starpir_services.cluster.local import free_ports
from support.installing import ROOT, clone, environment, run


def shell(code, folder, env):
    """Ends whatever the block left in the background, also if it failed."""
    out, err = folder.parent / "block.out", folder.parent / "block.err"
    with out.open("w") as stdout, err.open("w") as stderr:
        block = subprocess.Popen(
            ["sh", "-ec", f"{code}\nwait"],
            cwd=folder,
            env=env,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    try:
        assert block.wait(900) == 0, err.read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(block.pid, signal.SIGTERM)
    return out.read_text()


def follow(page, folder, env):
    """A `text` block is part of what the block before it prints."""
    with contextlib.ExitStack() as stack:
        # The page's own ports may be in use on this machine.
        base = stack.enter_context(free_ports())
        text = (ROOT / page).read_text().replace("127.0.0.1:8080", f"127.0.0.1:{base + 20}")
        text = text.replace("starpir init cluster", f"starpir init --base-port {base} cluster")
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        for language, code in blocks:
            if code.startswith("starpir up "):
                second_terminal = subprocess.Popen(
                    code.split(), cwd=folder, env=env, stderr=subprocess.PIPE
                )
                stack.enter_context(second_terminal)
                stack.callback(second_terminal.terminate)
                assert any(b"ready" in line for line in second_terminal.stderr)
            elif language == "sh":
                printed = shell(code, folder, env)
            elif language == "python":
                printed = run("python", "-c", code, cwd=folder, env=env).stdout
            else:
                assert code in printed
    return len(blocks)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    home = tmp_path_factory.mktemp("reader")
    env = environment(home / "venv") | {"PIP_CONSTRAINT": str(ROOT / "constraints.txt")}
    return env, follow("README.md", clone(home / "starpir"), env)


def test_the_readme(installed):
    env, blocks = installed
    assert blocks == 4
    assert "/reader" in run("sh", "-c", "command -v starpir", env=env).stdout


def test_the_tutorial(installed, tmp_path):
    assert follow("docs/tutorial.md", tmp_path, installed[0]) == 17


def test_the_servers_run_without_what_the_image_leaves_out(installed, tmp_path):
    """Comes last, as it takes those out of the environment."""
    env = installed[0]
    reference = "from starpir.scheme.reference import *; Reference(Params(9, 4, 1, 1, 1))"
    run("python", "-c", reference, env=env, cwd=tmp_path)
    [names] = re.findall(r"pip uninstall --yes ([\w ]+)", (ROOT / "deploy/Dockerfile").read_text())
    assert {"galois", "numba", "llvmlite"} <= set(names.split())
    run("pip", "uninstall", "--yes", *names.split(), env=env)
    assert "Caught lying: node 3." in run("starpir", "demo", env=env, cwd=tmp_path).stdout

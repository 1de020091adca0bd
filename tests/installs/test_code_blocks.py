"""Runs the code blocks of the README and the tutorial, as a new user would."""

import contextlib
import re
import subprocess

import pytest

from support.installing import ROOT, clone, environment, run


def follow(page, folder, env):
    """A `text` block is part of what the block before it prints."""
    blocks = re.findall(
        r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )
    with contextlib.ExitStack() as stack:
        for language, code in blocks:
            if code.startswith("starpir up "):
                second_terminal = subprocess.Popen(
                    code.split(), cwd=folder, env=env, stderr=subprocess.PIPE
                )
                stack.enter_context(second_terminal)
                stack.callback(second_terminal.terminate)
                assert any(b"ready" in line for line in second_terminal.stderr)
            elif language != "text":
                interpreter = {"sh": ("sh", "-e"), "python": ("python",)}[language]
                printed = run(*interpreter, "-c", code, cwd=folder, env=env).stdout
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
    assert blocks == 2
    assert "/reader" in run("sh", "-c", "command -v starpir", env=env).stdout


def test_the_tutorial(installed, tmp_path):
    assert follow("docs/tutorial.md", tmp_path, installed[0]) == 17

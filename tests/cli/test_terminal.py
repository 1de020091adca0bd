"""The screens on a terminal of 80 columns."""

import contextlib
import os
import pty
import re
import subprocess
import termios
from pathlib import Path

import pytest
from typer.testing import CliRunner

from starpir_services.cli import screen
from starpir_services.cli.main import app
from support.cli import COMMAND

COLUMNS = ["Registry", "Assignment", "Organization Name", "Organization Address", "名前と住所"]
COMMANDS = [each.name or each.callback.__name__ for each in app.registered_commands]


def on_a_terminal(grid, *arguments):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    config = ("--config", grid.folder / "client/client.toml")
    with subprocess.Popen([COMMAND, *arguments, *config], stdout=theirs, stderr=theirs):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    lines = shown.decode().splitlines()
    assert [line for line in lines if screen.width(line) > 80] == []
    return " ".join(" ".join(lines).split())


def helped(*command):
    result = CliRunner().invoke(app, [*command, "--help"], prog_name="starpir")
    assert result.exit_code == 0
    return result.output


def test_ls_and_status_fit_and_break_no_word(small_grid, read):
    names = [f"hardware-vendors-of-region-{number}" for number in range(3)]
    for name in names:
        rows = [dict.fromkeys(COLUMNS, "00D0EF")]
        small_grid.publisher.publish(rows, name, key="Assignment", key_type="hex", sealed=True)
    listed = on_a_terminal(small_grid, "ls")
    assert ", ".join(COLUMNS) in listed and "1 probe, 1 credit" in listed
    status = on_a_terminal(small_grid, "status", "--timeout", "60")
    assert all(name in listed and f"{name}@1" in status for name in names)
    # A script still finds each dataset on one line.
    assert any(names[0] in line and "credit" in line for line in read("ls").stdout.splitlines())


def test_a_table_moves_its_widest_column_below_and_counts_wide_characters():
    lines = [("NAME", "ABOUT", "N"), ("日本", "one two three four", "1"), ("b", "-", "22")]
    assert "\n".join(screen.table(lines, 20)).splitlines() == [
        "NAME  N",
        "日本  1",
        "    about: one two",
        "           three",
        "           four",
        "b     22",
    ]
    assert screen.fold("Then run `starpir ls docs`.", 20) == "Then run\n`starpir ls docs`."


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_python_and_fits(command):
    shown = helped(command)
    assert not re.search(r"<\w+>|list\[|[{}]|\[\[|\.{4}|\]\.\.\.\]|\bNone\b", shown)
    assert max(map(len, shown.splitlines())) <= 80


def test_usage_lines():
    assert "starpir lookup [OPTIONS] DATASET [KEY...]\n" in helped("lookup")
    assert "starpir assemble [OPTIONS] DIR OPERATOR_FILE...\n" in helped("assemble")
    assert all(f"\n  {name} " in helped() for name in COMMANDS)


def test_help_numbers_the_steps_as_the_docs_do():
    page = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    documented = {}
    for step, row in re.findall(r"^\| (\d) \|(.*)", page, re.MULTILINE):
        for command in re.findall(r"`starpir (\w+)", row):
            documented.setdefault(command, []).append(step)
    shown = {name: re.findall(r"\bstep\s+(\d)", helped(name)) for name in COMMANDS}
    assert len(documented) > 4
    assert {name: steps for name, steps in shown.items() if steps} == documented

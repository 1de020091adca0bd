"""What a command loads, as Python itself reports it."""

import re
import subprocess
import sys

import pytest

from starpir_services.cli import commands

# `-X importtime` would miss what importlib loads.
PROGRAM = """
import sys
from starpir_services.cli.main import main

try:
    main()
finally:
    print(*sys.modules, file=sys.stderr)
"""
NEEDLESS = re.compile(
    r"(rich|psutil|sqlite3|prometheus_client|galois|statistics)\b"
    r"|starpir_services\.(storage|beacon|gateway|cluster|runtime|bench|publisher\.(?!spreadsheet))"
    r"|starpir_services\.cli\.(plan|publishing|running|setting_up|owning)"
)


def test_a_lookup_loads_only_what_it_needs_whatever_the_key(small_grid, publish, tmp_path):
    small_grid.reset()
    (tmp_path / "hosts.csv").write_text("host,note\nexample.org,listed\n")
    publish(tmp_path / "hosts.csv", "--name", "loading", "--key", "host", "--key-type", "domain")
    config = small_grid.folder / "client/client.toml"

    def loaded(key, code):
        command = [sys.executable, "-c", PROGRAM, "lookup", "loading", key, "--config", config]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        assert done.returncode == code, done.stderr
        assert ("listed" in done.stdout) == (code == 0)
        return set(done.stderr.splitlines()[-1].split())

    present = loaded("example.org", 0)
    assert "starpir.client" in present
    assert not list(filter(NEEDLESS.match, present))
    assert loaded("bücher.example", 1) == present


@pytest.mark.parametrize("word", [None, "--help", "lokup"])
def test_any_other_first_word_gets_every_command(word):
    def names(app):
        return [each.callback.__name__ for each in app.registered_commands]

    assert names(commands.build("lookup")) == ["lookup"]
    assert {"demo", "lookup", "kubernetes"} < set(names(commands.build(word)))

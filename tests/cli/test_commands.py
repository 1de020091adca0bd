"""The commands, exit codes and outputs that users script against."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess

import psutil
import pytest

from starpir_services.cluster.local import free_ports
from support.cli import COMMAND, starpir
from support.samples import FILES

TABLE = 'id;note\r\n007;"two\nlines \x1b[2J"\r\n007;again\r\n8;caf\u00e9\r\n'


@contextlib.contextmanager
def up(folder, *faults):
    arguments = [argument for fault in faults for argument in ("--fault", fault)]
    with subprocess.Popen(
        [COMMAND, "up", folder, *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            pids = {}
            while "ready" not in (line := process.stderr.readline()):
                label, pid = re.match(r"(.+?): pid (\d+)", line).groups()
                pids[label] = int(pid)
            yield pids
        finally:
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
    assert not any(map(psutil.pid_exists, pids.values()))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Node 3 lies and node 5 hangs."""
    home = tmp_path_factory.mktemp("cli")
    for name, content in FILES.items():
        (home / "files" / name).parent.mkdir(parents=True, exist_ok=True)
        (home / "files" / name).write_bytes(content)
    (home / "files/inside").symlink_to("short.txt")
    (home / "files/outside").symlink_to(home / "table.csv")
    (home / "files/esc\x1b[31m").write_bytes(b"a\x1b]0;title\x07\tb\n")
    (home / "table.csv").write_bytes(TABLE.encode("utf-8-sig"))
    folder = home / "my cluster"
    with free_ports() as port:
        starpir("init", folder, "--base-port", port, "--quota", 100)
        with up(folder, "3=lie", "5=hang"):
            owner = ("--config", folder / "publisher/publisher.toml")
            said = starpir("publish", home / "files", "--name", "docs", "--symmetric", *owner)
            assert said.stdout == "" and "Skipped outside" in said.stderr and "100%" in said.stderr
            starpir("publish", home / "table.csv", "--name", "rows", "--key", "ID", *owner)
            yield folder


@pytest.fixture
def client(cluster):
    env = {"STARPIR_CONFIG": cluster / "client/client.toml"}
    return lambda *arguments, **options: starpir(*arguments, env=env, **options)


@pytest.fixture
def owner(cluster):
    config = ("--config", cluster / "publisher/publisher.toml")
    return lambda *arguments, **options: starpir(*arguments, *config, **options)


def test_ls(client):
    assert [each["name"] for each in json.loads(client("ls", "--json").stdout)] == ["docs", "rows"]
    names = sorted([*FILES, "inside", "esc\x1b[31m"])
    assert json.loads(client("ls", "docs", "--json").stdout)["names"] == names
    assert client("ls", "docs").stdout.splitlines() == [
        name.replace("\x1b", "\\x1b") for name in names
    ]
    assert "rows of id, note; by id" in client("ls", "rows").stdout


def test_get(client, tmp_path):
    assert client("get", "docs", "long.bin", text=False).stdout == FILES["long.bin"]
    done = client(
        "get", "docs", "inside", "-o", tmp_path / "out", "--json", "--audit", "--timeout", 5
    )
    report = json.loads(done.stdout)
    assert (tmp_path / "out").read_bytes() == b"hello"
    assert (report["lying"], report["suspect"], report["silent"], report["rate"]) == (
        [3],
        [],
        [5],
        0.25,
    )
    assert {"version", "uploaded_bytes", "downloaded_bytes", "seconds"} < report.keys()
    assert "node 3 lied" in done.stderr


def test_get_sends_no_control_sequence_to_a_terminal(cluster):
    ours, theirs = pty.openpty()
    command = [COMMAND, "get", "docs", "esc\x1b[31m", "--config", cluster / "client/client.toml"]
    subprocess.run(command, stdout=theirs, check=True, timeout=60)
    assert os.read(ours, 1000) == b"a\\x1b]0;title\\x07\tb\r\n"
    os.close(ours)
    os.close(theirs)


def test_a_closed_pipe_is_not_mistaken_for_a_missing_item(cluster):
    command = [COMMAND, "get", "docs", "long.bin", "--config", cluster / "client/client.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == -signal.SIGPIPE


def test_lookup(client):
    found = json.loads(client("lookup", "rows", "007", "7", "8", "--json").stdout)
    first = [{"id": "007", "note": "two\nlines \x1b[2J"}, {"id": "007", "note": "again"}]
    assert found == {"007": first, "7": [], "8": [{"id": "8", "note": "caf\u00e9"}]}
    assert (
        client("lookup", "rows", "007").stdout
        == "id: 007\nnote: two\\nlines \\x1b[2J\n\nid: 007\nnote: again\n"
    )
    assert json.loads(client("lookup", "rows", "7", "--json", code=1).stdout) == {"7": []}


def test_status_names_the_hung_node_and_a_probe_the_liar(client):
    shown = client("status", "--probe", "--timeout", 3, code=3).stdout
    assert "node 3: lied about docs" in shown and "node 5: no answer in time" in shown
    assert "Spare nodes: 1 of 3" in shown and re.search(
        r"docs: \d+ of 100 credits left, renews", shown
    )


def test_the_owners_commands(cluster, client, owner, tmp_path):
    published = owner(
        "publish",
        cluster.parent / "table.csv",
        "--name",
        "paid",
        "--key",
        "id",
        "--sealed",
        "--json",
    )
    assert json.loads(published.stdout)["items"] == 3
    owner("quota", "client", 1, "--dataset", "paid")
    client("lookup", "paid", "8")
    assert "renews on" in client("lookup", "paid", "8", code=4).stderr
    owner("quota", "client", "unlimited", "--dataset", "paid")
    assert owner("access", "paid", "alice", "bob").stdout == "alice\nbob\n"
    client("lookup", "paid", "8", code=4)
    [used] = json.loads(owner("usage", "--dataset", "paid", "--json").stdout)
    assert (used["client"], used["used"], used["quota"]) == ("client", 1, None)
    owner("repair", "--node", 2, "--dataset", "paid")
    owner("export", "paid", "-o", tmp_path / "paid.jsonl")
    assert len((tmp_path / "paid.jsonl").read_text().splitlines()) == 3
    owner("delete", "paid")
    client("lookup", "paid", "8", code=1)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (("get", "nothing", "a"), 1, "no dataset"),
        (("get", "docs", "nothing"), 1, "no item"),
        (("get", "docs", "empty", "--json"), 2, "-o FILE"),
        (("get", "docs", "empty", "-o", "/no/such/folder/file"), 2, "folder is missing"),
        (("get", "docs", "empty", "-t", 2), 2, "publisher fixed"),
        (("lookup", "rows", "8", "-t", 0), 2, "floor"),
        (("ls", "--config", "/no/such.toml"), 2, "Cannot read"),
        (("publish", "/", "--name", "x"), 4, "publisher"),
        (("node",), 2, "'listen' is missing"),
        (
            ("init", "unused", "--nodes", 7),
            2,
            "nearest set that works is (n,k,t,b,r) = (7,3,1,1,1)",
        ),
        (("up", "unused", "--fault", "3=sulk"), 2, "lie, flip"),
        (("up", "unused"), 2, "starpir init"),
    ],
    ids=lambda value: " ".join(map(str, value)) if isinstance(value, tuple) else None,
)
def test_mistakes_get_a_cause_and_the_right_code(client, arguments, code, words):
    done = client(*arguments, code=code)
    assert words in done.stderr and done.stdout == ""


def test_a_second_up_fails_and_leaves_the_first_running(cluster, client):
    assert "did not start" in starpir("up", cluster, code=2).stderr
    client("get", "docs", "empty")


def test_too_many_faults_exit_3_and_write_nothing(tmp_path):
    folder, target = tmp_path / "cluster", tmp_path / "out" / "file"
    target.parent.mkdir()
    target.write_text("as it was")
    env = {"STARPIR_CONFIG": folder / "client/client.toml"}
    with free_ports() as port:
        starpir("init", folder, "--nodes", 3, "-k", 1, "-b", 0, "--base-port", port)
        with up(folder, "1=flip") as pids:
            starpir(
                "publish",
                target.parent,
                "--name",
                "d",
                "--config",
                folder / "publisher/publisher.toml",
            )
            starpir("status", env=env)
            os.kill(pids["node 2"], signal.SIGKILL)
            assert (
                "do not verify" in starpir("get", "d", "file", "-o", target, env=env, code=3).stderr
            )
            assert starpir("get", "d", "file", env=env, code=3).stdout == ""
            assert not json.loads(starpir("status", "--json", env=env, code=3).stdout)["nodes"][1][
                "up"
            ]
    assert [path.read_text() for path in target.parent.iterdir()] == ["as it was"]

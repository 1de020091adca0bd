"""The Go example, through the gateway, against real services with a liar and a dead node."""

import json
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from starpir_services import LocalCluster
from starpir_services.cluster.processes import ServerProcess
from support.tools import need

BUILD = Path(__file__).parents[2] / "examples" / "go" / "build.sh"
FILES = {"guide/large.bin": random.Random(7).randbytes(5 << 20), "other.txt": b"other"}
ROWS = [
    {"oui": "080030", "vendor": "CERN"},
    {"oui": "00D0EF", "vendor": "Société\nAnonyme"},
    {"oui": "080030", "vendor": "RMIT"},
]
VERDICT = b"verified; lying [2], suspect [], silent [4]\n"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    for tool in ("go", "gofmt", "protoc", "protoc-gen-go", "protoc-gen-go-grpc"):
        need(shutil.which(tool), tool)
    for package in ("google.golang.org/grpc", "github.com/golang/protobuf"):
        need(Path("/usr/share/gocode/src", package).is_dir(), f"Debian's package of {package}")
    out = tmp_path_factory.mktemp("go")
    subprocess.run([BUILD, out], check=True, timeout=600)
    return out / "example"


@pytest.fixture(scope="module")
def example(program):
    with LocalCluster(nodes=6, k=2, faults={2: "lie"}) as cluster:
        with cluster.publisher() as publisher:
            publisher.publish(FILES, "docs", symmetric=True)
            publisher.publish(ROWS, "vendors", key="oui", sealed=True)
        cluster.kill(4)
        command = ["starpir_services", "gateway", "--config", str(cluster.client_config)]
        gateway = ServerProcess("the gateway", command, cluster.folder / "gateway.log", True)
        try:
            gateway.wait_until_serving()
            target = gateway.process.stdout.readline().decode().strip()
            yield lambda *arguments: subprocess.run(
                [program, target, *arguments], capture_output=True, timeout=90
            )
        finally:
            gateway.kill()


def test_fetches_a_symmetric_file(example):
    done = example("get", "docs", "guide/large.bin")
    assert (done.returncode, done.stderr) == (0, VERDICT)
    assert done.stdout == FILES["guide/large.bin"]


def test_looks_up_sealed_keys(example):
    done = example("lookup", "vendors", "080030", "00D0EF", "FFFFFF")
    assert (done.returncode, done.stderr) == (0, VERDICT)
    expected = {"080030": [ROWS[0], ROWS[2]], "00D0EF": [ROWS[1]], "FFFFFF": []}
    assert json.loads(done.stdout) == expected


def test_a_missing_item_fails(example):
    done = example("get", "docs", "nothing")
    assert (done.returncode, done.stdout) == (1, b"")
    assert b"NotFound" in done.stderr

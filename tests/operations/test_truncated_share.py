"""A share that shrinks under a reader is condemned, and the node goes on."""

import os
import signal
import subprocess
import sys

import grpc
import pytest

from starpir.scheme.params import Params
from starpir_services.storage import scanner
from support.raw import Raw, refusal
from support.samples import FILES
from support.tools import need


@pytest.fixture(autouse=True)
def _guard_is_built():
    """Without it, the signal would end the test run."""
    need(hasattr(sys.modules.get("starpir.field._native"), "watch_mapping"), "a current C kernel")


@pytest.mark.parametrize("kept", [0, 8192, -1])
def test_in_mid_scan(make_grid, monkeypatch, kept):
    grid = make_grid(Params(3, 1, 1, 0, 1))
    share = grid.share(1, grid.publisher.publish(FILES, "files"))
    grid.publisher.publish(FILES, "other")
    real = scanner.scan

    def scan(*arguments):
        os.truncate(share, kept % share.stat().st_size)
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(scanner, "scan", scan)
        assert refusal(lambda: Raw(grid, "files").answer(1))[0] is grpc.StatusCode.DATA_LOSS
    assert share.with_suffix(".damaged").exists() and not share.exists()
    assert grid.client.dataset("files").get("long.bin") == FILES["long.bin"]
    assert grid.client.dataset("other").retrieve("empty", audit=True).report.silent == []
    grid.publisher.repair(1, missing_only=True)
    assert grid.client.status(probe=True).concerns == []


OTHER_MAPPING = """
import mmap, resource, tempfile
from starpir_services.storage.mapping import GuardedMapping
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
with tempfile.TemporaryFile() as file:
    file.truncate(1 << 20)
    guarded, other = GuardedMapping(file, 1 << 20), mmap.mmap(file.fileno(), 0)
    file.truncate(0)
    guarded.memory[-1]
    file.truncate(1 << 20)
    print(guarded.has_failed, flush=True)
    file.truncate(0)
    other[-1]
"""


def test_a_gap_is_remembered_and_other_mappings_get_no_zeros():
    done = subprocess.run([sys.executable, "-c", OTHER_MAPPING], capture_output=True, timeout=60)
    assert (done.stdout, done.returncode) == (b"True\n", -signal.SIGBUS)

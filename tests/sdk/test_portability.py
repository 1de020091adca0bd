"""The SDK on Linux with the calls of other systems taken away or imitated."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from starpir import ConfigError, files
from starpir.config.serials import Serials
from support.application import read_the_grid

AS_ON_WINDOWS = Path(__file__).parents[1] / "support/as_on_windows.py"


def test_the_sdk_without_what_windows_lacks(grid, tmp_path):
    printed = read_the_grid(grid, tmp_path, sys.executable, "-P", AS_ON_WINDOWS)
    assert not {"uvloop", "fcntl", "starpir_services"} & set(printed["modules"])


def test_serials_take_the_lock_of_windows_and_outwait_its_readers(tmp_path, monkeypatch):
    steps, replace = [], os.replace

    def refuse_once(*paths):
        steps.append("replace")
        if steps.count("replace") == 1:
            raise PermissionError(errno.EACCES, "The file is in use")
        replace(*paths)

    def locking(_, mode, length):
        steps.append((mode, length))

    msvcrt = SimpleNamespace(LK_LOCK="lock", LK_UNLCK="unlock", locking=locking)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(files, "WINDOWS", True)
    monkeypatch.setattr(os, "replace", refuse_once)
    Serials(tmp_path, "ab").used("docs", 7)
    assert steps == [("lock", 1), "replace", "replace", ("unlock", 1)]
    assert Serials(tmp_path, "ab").floor("docs") == 7


def test_a_spool_where_musl_cannot_reserve_blocks(tmp_path, monkeypatch):
    def failing_with(number):
        def fail(*_):
            raise OSError(number, os.strerror(number))

        monkeypatch.setattr(os, "posix_fallocate", fail, raising=False)

    failing_with(errno.EOPNOTSUPP)
    buffer = files.spool(10_000, tmp_path)
    buffer[:] = 1
    assert buffer.sum() == 10_000
    failing_with(errno.ENOSPC)
    with pytest.raises(ConfigError, match="No space left"):
        files.spool(10_000, tmp_path)

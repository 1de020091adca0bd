"""The scan benchmark measures every line, and notices wrong answers. Nothing here judges speed."""

import numpy as np
import pytest

from starpir.field.dispatch import native_backends
from starpir.limits import MIB
from starpir_services.bench import isal, scan
from starpir_services.bench.measure import Line, WrongResultError
from support.tools import need


def test_every_line_is_measured():
    need(native_backends(), "the C kernel")
    need(isal.library(), "ISA-L")
    lines = list(scan.run(2 * MIB))
    assert len({line.name for line in lines}) == 18
    assert all(line.ratio > 0 if isinstance(line, Line) else "cores" in line.name for line in lines)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_wrong_answer_is_noticed(grouped):
    work = scan.Workload.over(np.random.default_rng(0).integers(0, 256, 9000, np.uint8), 1, 500, 2)
    work = work.grouped(2, 3) if grouped else work
    answer = work.check(work.scan())
    answer[1, -1] ^= 1
    with pytest.raises(WrongResultError):
        work.check(answer)


def test_without_isal_its_lines_are_skipped(monkeypatch):
    need(native_backends(), "the C kernel")
    monkeypatch.setattr(isal, "library", lambda: None)
    skipped = [line.name for line in scan.run(MIB) if not isinstance(line, Line)]
    assert sum("ISA-L" in name for name in skipped) == 3

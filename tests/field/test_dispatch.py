"""Choosing a kernel, and the self-test that guards the choice."""

import os
import subprocess
import sys

import numpy as np
import pytest

from starpir import field
from starpir.errors import ConfigError
from starpir.field import dispatch, selftest
from starpir.field.fallback import NumpyBackend
from support import field_oracle as oracle
from support.tools import need


class OracleBackend:
    def matmul(self, coefficients, rows, out, accumulate):
        out[:] = oracle.matmul(coefficients, rows)

    def encode(self, generator, data, out):
        out[:] = oracle.matmul(generator, data.reshape(out.shape[1], -1).T)

    def interleave(self, rows, out):
        out[:] = rows.T.ravel()

    def scan(self, data, offsets, query, width, first, out, groups):
        groups = np.zeros((1, query.shape[1])) if groups is None else groups
        sums = oracle.grouped_scan(data, offsets, query, width, groups, len(out) // len(query))
        out ^= sums[:, first : first + out.shape[1]]
        return True


def off_by_one_bit(operation, when=lambda arguments: True):
    backend = NumpyBackend()
    right = getattr(backend, operation)

    def wrong(*arguments):
        result = right(*arguments)
        out = next(each for each in reversed(arguments) if getattr(each, "dtype", 0) == np.uint8)
        out.flat[-1] ^= when(arguments)
        return result

    setattr(backend, operation, wrong)
    return backend


def test_the_known_answer_is_the_oracles():
    assert selftest.answer(field.Kernel("oracle", OracleBackend())) == selftest.KNOWN_ANSWER


@pytest.mark.parametrize("operation", ["matmul", "encode", "interleave", "scan"])
def test_a_kernel_that_fails_its_self_test_is_passed_over(operation):
    with pytest.warns(RuntimeWarning, match="faulty kernel failed its self-test"):
        kernel = dispatch.fastest({"faulty": off_by_one_bit(operation), "next": NumpyBackend()})
    assert kernel.name == "next"


def test_the_self_test_covers_groups():
    backend = off_by_one_bit("scan", when=lambda arguments: arguments[-1] is not None)
    assert not selftest.passes(field.Kernel("faulty", backend))


@pytest.mark.parametrize("name", field.available())
def test_the_environment_overrides(name):
    command = [sys.executable, "-c", "from starpir import field; print(field.active())"]
    shown = subprocess.check_output(command, env=os.environ | {"STARPIR_KERNEL": name}, text=True)
    assert shown.strip() == name


def test_an_unknown_kernel_is_refused_with_the_choices(monkeypatch):
    monkeypatch.setenv("STARPIR_KERNEL", "mmx")
    with pytest.raises(ConfigError, match=f"'mmx'.*{', '.join(field.available())}"):
        dispatch.choose()


def test_the_fastest_kernel_is_the_default(monkeypatch):
    need(dispatch.native_backends(), "the C kernel")
    monkeypatch.delenv("STARPIR_KERNEL", raising=False)
    assert dispatch.choose().name == field.available()[0] != "numpy"

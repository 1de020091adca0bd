"""Chooses the kernel: the fastest that this processor runs and that passes its self-test."""

import os
import sys
import warnings
from collections.abc import Mapping
from typing import Protocol

from starpir.errors import ConfigError
from starpir.field import selftest
from starpir.field.arrays import Buffer
from starpir.field.fallback import NumpyBackend
from starpir.field.kernel import Backend, Kernel

VARIABLE = "STARPIR_KERNEL"
FALLBACK = "numpy"


class NativeBackend(Backend, Protocol):
    def read(self, data: Buffer, streams: int, ahead: int, locality: int, /) -> int:
        """The XOR of all bytes: the plain read that benchmarks compare a scan with."""


def native_backends() -> Mapping[str, NativeBackend]:
    """The instruction sets that this processor runs, fastest first; none without the extension."""
    try:
        from starpir.field._native import BACKENDS
    except ImportError:
        return {}
    return BACKENDS


def _backends() -> dict[str, Backend]:
    return {**native_backends(), FALLBACK: NumpyBackend()}


def available() -> tuple[str, ...]:
    """The names that `load` and STARPIR_KERNEL accept here, fastest first."""
    return tuple(_backends())


def _tested(name: str, backend: Backend) -> Kernel:
    kernel = Kernel(name, backend)
    if not selftest.passes(kernel):
        raise ConfigError(
            f"The {name} kernel failed its self-test, so it is not used. "
            "Please report this, naming your processor and compiler."
        )
    return kernel


def load(name: str) -> Kernel:
    """A particular kernel, whichever one is active."""
    backends = _backends()
    if name not in backends:
        raise ConfigError(
            f"There is no kernel {name!r} on this machine. "
            f"Unset {VARIABLE}, or set it to one of: {', '.join(backends)}."
        )
    return _tested(name, backends[name])


def fastest(native: Mapping[str, Backend]) -> Kernel:
    """The first of `native` that passes its self-test, or else NumPy."""
    for name, backend in native.items():
        try:
            return _tested(name, backend)
        except ConfigError as error:
            warnings.warn(str(error), RuntimeWarning, stacklevel=2)
    # There is no kernel for Windows, and so nothing to mend there.
    if not native and sys.platform != "win32":
        warnings.warn(
            "starpir's C kernel is not installed, so it runs on NumPy, many times slower. "
            "Install a C compiler and Python's headers, then reinstall starpir; "
            f"or set {VARIABLE}={FALLBACK} to silence this warning.",
            RuntimeWarning,
            stacklevel=2,
        )
    return load(FALLBACK)


def choose() -> Kernel:
    name = os.environ.get(VARIABLE)
    return load(name) if name else fastest(native_backends())

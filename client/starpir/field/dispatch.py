"""Chooses the kernel."""

from starpir.field.fallback import NumpyBackend
from starpir.field.kernel import Kernel


def available() -> tuple[str, ...]:
    return ("numpy",)


def load(name: str) -> Kernel:
    return Kernel(name, NumpyBackend())


def choose() -> Kernel:
    return load("numpy")

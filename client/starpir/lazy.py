"""Lets a package name its API without importing it, so that each process loads only its part."""

import importlib
from collections.abc import Callable, Mapping, Sequence

from starpir import installation


def exports(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module's `__getattr__`. `homes` maps each submodule to the names that it provides."""
    if package != __package__:
        # Every release of the services begins by coming here.
        installation.check_shared_files()

    def find(name: str) -> object:
        for module, names in homes.items():
            if name in names:
                return getattr(importlib.import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find

"""Builds the C kernel. Everything else is declared in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

NATIVE = Path("client/starpir/field/native")

setup(
    ext_modules=[
        Extension(
            "starpir.field._native",
            sources=sorted(path.as_posix() for path in NATIVE.glob("*.c")),
            depends=sorted(path.as_posix() for path in NATIVE.glob("*.h")),
            # Many Pythons build with -O2, where gcc leaves the layout loops scalar.
            extra_compile_args=["-std=gnu11", "-O3", "-g0"],
            py_limited_api=True,
            # Without a compiler the install goes on, and starpir.field warns on import.
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

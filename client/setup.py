"""Builds the C kernel, for this folder's distribution and for that of the repository's root."""

import sys
from pathlib import Path

from setuptools import Extension, setup


def with_kernel(package: Path) -> None:
    native = package / "field/native"
    kernel = Extension(
        "starpir.field._native",
        sources=sorted(path.as_posix() for path in native.glob("*.c")),
        depends=sorted(path.as_posix() for path in native.glob("*.h")),
        # Many Pythons build with -O2, where gcc leaves the layout loops scalar.
        extra_compile_args=["-std=gnu11", "-O3", "-g0"],
        py_limited_api=True,
        # Without a compiler the install goes on, and starpir.field warns on import.
        optional=True,
    )
    setup(
        # The kernel is GNU C, which Microsoft's compiler does not take.
        ext_modules=[] if sys.platform == "win32" else [kernel],
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )


if __name__ == "__main__":
    with_kernel(Path("starpir"))

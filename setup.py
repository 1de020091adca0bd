"""Builds the C kernel. Everything else is declared in pyproject.toml."""

import runpy
from pathlib import Path

runpy.run_path("client/setup.py")["with_kernel"](Path("client/starpir"))

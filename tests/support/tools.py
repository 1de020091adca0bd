"""Outside tools and data sets: optional on a laptop, required in CI."""

import os

import pytest


def need(present, what):
    if present:
        return
    if os.environ.get("STARPIR_REQUIRE_TOOLS") == "1":
        pytest.fail(f"{what} is missing; .ci/run should have installed it")
    pytest.skip(f"{what} is not installed")

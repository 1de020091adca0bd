import functools

import pytest

from support.cli import starpir
from support.grid import Grid
from support.stored import PARAMS


@pytest.fixture(scope="session")
def small_grid(tmp_path_factory):
    """Three honest nodes, for tests that publish under names of their own."""
    with Grid(tmp_path_factory.mktemp("small") / "cluster", PARAMS, quota=10_000) as grid:
        yield grid


@pytest.fixture
def publish(small_grid):
    env = {"STARPIR_CONFIG": small_grid.folder / "publisher/publisher.toml"}
    return functools.partial(starpir, "publish", env=env)


@pytest.fixture
def read(small_grid):
    small_grid.reset()
    env = {"STARPIR_CONFIG": small_grid.folder / "client/client.toml"}
    return functools.partial(starpir, env=env)

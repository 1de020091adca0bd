import os

os.environ.setdefault("GRPC_VERBOSITY", "NONE")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("STARPIR_CONFIG", None)
os.environ.pop("STARPIR_CLUSTER_TOML", None)
os.environ.pop("STARPIR_CERTIFICATE_PEM", None)
os.environ.pop("STARPIR_KEY_PEM", None)
os.environ.pop("STARPIR_STATE", None)

import contextlib
import functools

import pytest


@pytest.fixture(scope="session")
def shared_grid(tmp_path_factory):
    from support.grid import Grid
    from support.samples import FILES, ROWS, WIDE

    with Grid(tmp_path_factory.mktemp("grid") / "cluster") as grid:
        grid.publisher.publish(FILES, "plain")
        grid.publisher.publish(FILES, "masked", symmetric=True)
        grid.publisher.publish(FILES, "sealed", sealed=True)
        grid.publisher.publish({"long.bin": WIDE}, "wide")
        grid.publisher.publish(ROWS, "table", key="id")
        grid.publisher.publish(ROWS, "sealed-table", key="id", symmetric=True)
        yield grid


@pytest.fixture
def grid(shared_grid):
    """Nine honest nodes at (9,4,1,1,1), with a dataset of each kind. Leave those as they are."""
    shared_grid.reset()
    yield shared_grid
    shared_grid.reset()


@pytest.fixture
def make_grid(tmp_path):
    """Starts a cluster that is the test's own."""
    from support.grid import SMALL, Grid

    with contextlib.ExitStack() as stack:

        def make(params=SMALL, folder=None, **settings):
            return stack.enter_context(Grid(folder or tmp_path / "cluster", params, **settings))

        yield make


@pytest.fixture(scope="session")
def postgres():
    from support import postgres

    with postgres.running() as server:
        yield server


@pytest.fixture(scope="session")
def small_grid(tmp_path_factory):
    """Three honest nodes, for tests that publish under names of their own."""
    from support.grid import Grid
    from support.stored import PARAMS

    with Grid(tmp_path_factory.mktemp("small") / "cluster", PARAMS, quota=10_000) as grid:
        yield grid


@pytest.fixture
def publish(small_grid):
    """Runs `starpir publish` on the small grid."""
    from support.cli import starpir

    env = {"STARPIR_CONFIG": small_grid.folder / "publisher/publisher.toml"}
    return functools.partial(starpir, "publish", env=env)


@pytest.fixture
def read(small_grid):
    """Runs a command as the small grid's client."""
    from support.cli import starpir

    small_grid.reset()
    env = {"STARPIR_CONFIG": small_grid.folder / "client/client.toml"}
    return functools.partial(starpir, env=env)

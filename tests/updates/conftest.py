import pytest

from support.grid import Grid
from support.updating import FOUR


@pytest.fixture(scope="package")
def shared_four(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("updates") / "cluster", FOUR) as grid:
        yield grid


@pytest.fixture
def four(shared_four):
    """Four nodes at k=2, of which one may be silent."""
    shared_four.reset()
    yield shared_four
    shared_four.reset()


@pytest.fixture
def name(request):
    """A dataset's name that is the test's own."""
    return "".join(filter(str.isalnum, request.node.name))[-60:]

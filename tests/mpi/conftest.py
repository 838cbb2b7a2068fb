"""These tests run in one job of 4 ranks, which `comm` divides into groups of 1 to 4."""

import sys
from pathlib import Path

import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
HERE = Path(__file__).parent


def pytest_collection_modifyitems(config, items):
    ours = [item for item in items if HERE in item.path.parents]
    # pytest-mpi would skip them without a word.
    if ours and not (config.getoption("--with-mpi") and WORLD.size == 4):
        raise pytest.UsageError("tests/mpi needs `mpirun -n 4 python -m pytest --with-mpi`; tools/test does that")
    for item in ours:
        item.add_marker(pytest.mark.mpi(min_size=4))


def pytest_exception_interact(node, report):
    """A rank that has failed would leave the others waiting."""
    print(f"\nrank {WORLD.rank} failed in {node.nodeid}\n{report.longrepr}", file=sys.__stderr__, flush=True)
    WORLD.Abort(1)


@pytest.fixture(scope="session")
def groups():
    return {size: WORLD.Split(WORLD.rank // size) for size in (2, 3, 4)}


@pytest.fixture(params=[2, 3, 4], ids=["2+2", "3+1", "4"])
def comm(request, groups):
    return groups[request.param]


@pytest.fixture
def shared_path(comm, tmp_path):
    """One new folder for all ranks of `comm`."""
    return comm.bcast(tmp_path)

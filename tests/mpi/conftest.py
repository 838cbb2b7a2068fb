"""These tests run in one job of 4 ranks. One that takes `comm` runs on the first 2, 3 and 4 of them in turn."""

import sys
import time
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


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Ranks outside the first group leave out the test, which they would only repeat on the same few cores."""
    parameters = pyfuncitem.callspec.params if hasattr(pyfuncitem, "callspec") else {}
    size = parameters.get("comm", WORLD.size)
    return True if WORLD.rank >= size else None


def pytest_runtest_teardown():
    """Ranks that are done sleep, since in a blocking call they would spin."""
    done = WORLD.Ibarrier()
    while not done.Test():
        time.sleep(0.002)


def pytest_exception_interact(node, report):
    """A rank that has failed would leave the others waiting."""
    print(f"\nrank {WORLD.rank} failed in {node.nodeid}\n{report.longrepr}", file=sys.__stderr__, flush=True)
    WORLD.Abort(1)


@pytest.fixture(scope="session")
def groups():
    return {size: WORLD.Split(WORLD.rank // size) for size in (2, 3, 4)}


@pytest.fixture(params=[2, 3, 4], ids="{} ranks".format)
def comm(request, groups):
    return groups[request.param]


@pytest.fixture
def shared_path(comm, tmp_path):
    """One new folder for all ranks of `comm`."""
    return comm.bcast(tmp_path)

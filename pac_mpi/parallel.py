"""Reductions, and failing together: no error on one rank leaves the others waiting."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import TracebackType
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pac_mpi.errors import PacError, RunError

T = TypeVar("T")


def all_reduce(comm: MPI.Intracomm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Combine `values` over all ranks, in double precision. Collective."""
    result = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank if the body raises on any. Collective.

    The error is that of the lowest rank that failed, except that a rank keeps its own unexpected one. It must not
    leave other ranks waiting inside the body.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = int(all_reduce(comm, comm.size if failure is None else comm.rank, MPI.MIN))
    if first == comm.size:
        return
    shareable = failure if isinstance(failure, PacError) else RunError(f"rank {comm.rank} failed: {failure!r}")
    shared = comm.bcast(shareable, root=first)
    # All ranks raise the same kind of PacError, so that they all handle it alike.
    raise failure if failure and (comm.rank == first or not isinstance(failure, PacError)) else shared


def on_root(comm: MPI.Intracomm, action: Callable[[], T]) -> T:
    """Call `action` on rank 0 and give its result, or its error, to every rank. Collective."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


def wait_for_turn_to_report() -> None:
    """Delay all ranks but the first, so that an error they share is printed once before the abort."""
    if MPI.COMM_WORLD.rank > 0:
        time.sleep(2)


@cache
def abort_on_uncaught_error() -> None:
    """Make an uncaught exception on one rank end the whole job, which would otherwise hang."""
    report = sys.excepthook

    def report_and_abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        sys.stdout.flush()
        wait_for_turn_to_report()
        report(kind, error, trace)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = report_and_abort

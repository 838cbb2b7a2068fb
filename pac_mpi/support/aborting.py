"""An uncaught exception on one rank ends the whole job, which would otherwise hang. Importing this starts no MPI."""

import sys
import time
from collections.abc import Callable
from types import TracebackType


def wait_for_turn_to_report(rank: int) -> None:
    """Delay all ranks but the first, so that an error they share is printed once before the abort."""
    if rank > 0:
        time.sleep(2)


def abort_on_uncaught_error() -> None:
    """Have an uncaught exception abort all ranks, once the present `sys.excepthook` has reported it."""
    if not isinstance(sys.excepthook, _ReportAndAbort):
        sys.excepthook = _ReportAndAbort(sys.excepthook)


class _ReportAndAbort:
    def __init__(self, report: Callable[..., object]) -> None:
        self._report = report

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        mpi = sys.modules.get("mpi4py.MPI")
        # A process that dies outside MPI is noticed by the launcher.
        if not (mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1):
            self._report(kind, error, trace)
            return
        sys.stdout.flush()
        wait_for_turn_to_report(mpi.COMM_WORLD.rank)
        self._report(kind, error, trace)
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(1)

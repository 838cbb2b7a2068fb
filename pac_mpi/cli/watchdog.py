"""The time-out that ends a rank which would wait for ever, as when a link is cut or a file system hangs.

A stuck rank is inside one call to MPI or to the system, and may hold Python's global lock there, as h5py does. So the
watch is a compiled loop on a thread of its own, which needs nothing of Python.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from mpi4py import MPI
from numba import types

from pac_mpi.cli.launcher import open_mpi_launcher
from pac_mpi.support.compiled import compiled
from pac_mpi.support.durations import format_duration

_TICK_MILLISECONDS = 250
# Python calls a signal's handler only between two of its own instructions, so the call shows that it is not stuck.
# The signal is only simulated, and interrupts no call to the system.
_PING = int(signal.SIGURG)
_TERMINATE = int(signal.SIGTERM)
# The time allowed for the error message, since the pipe or the disk that takes it may be what hangs.
_REPORT_SECONDS = 5

_simulate_signal = types.ExternalFunction("PyErr_SetInterruptEx", types.intc(types.intc))
_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_alarm = types.ExternalFunction("alarm", types.uintc(types.uintc))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_kill = types.ExternalFunction("kill", types.intc(types.intc, types.intc))
_usleep = types.ExternalFunction("usleep", types.intc(types.uintc))
_exit = types.ExternalFunction("_exit", types.void(types.intc))


@contextmanager
def watchdog(comm: MPI.Intracomm, seconds: float) -> Iterator[None]:
    """End this process with an error if a single call in the block takes over `seconds`.

    Time in which the process is suspended does not count. A single rank, which waits for nobody, is not watched.
    """
    if comm.size == 1 or threading.current_thread() is not threading.main_thread():
        yield
        return
    # jobs/common.sh looks for the first three words.
    text = (
        f"error: stalled on rank {comm.rank} ({MPI.Get_processor_name()}), which has waited {format_duration(seconds)} "
        "for another rank or for a file. A node, the network or the file system may have failed. Resume the run from "
        "its last checkpoint; if such a wait is normal here, give a longer --stall-timeout\n"
    )
    # Staggered, so that one rank speaks before the launcher ends the rest; at best the first, which is beside mpirun.
    if comm.rank > 0:
        seconds += (2 + seconds / 20) * (1 + comm.rank / comm.size)
    silent_ticks, message = np.zeros(1), np.frombuffer(bytearray(text.encode()), np.uint8)
    read_end, write_end = os.pipe()
    # A `struct pollfd` that asks for no event, and so reports only that the pipe has been closed.
    dismissal = np.array([read_end, 0], np.intc)
    watch = partial(_watch, silent_ticks, dismissal, message, open_mpi_launcher() or 0)
    # With no time to wait, this only compiles the loop, so that any error of that comes on the main thread.
    watch(0.0)
    thread = threading.Thread(target=watch, args=(seconds * 1000 / _TICK_MILLISECONDS,), daemon=True)
    handler = signal.signal(_PING, lambda *_: silent_ticks.fill(0))
    thread.start()
    try:
        yield
    finally:
        os.close(write_end)
        thread.join()
        os.close(read_end)
        signal.signal(_PING, handler or signal.SIG_DFL)


@compiled("void(float64[::1], intc[::1], uint8[::1], intp, float64)", nogil=True)
def _watch(silent_ticks: np.ndarray, dismissal: np.ndarray, message: np.ndarray, mpirun: int, most: float) -> None:
    while most and _poll(dismissal.ctypes.data, 1, _TICK_MILLISECONDS) <= 0:
        silent_ticks[0] += 1
        if silent_ticks[0] > most + 1:
            _alarm(_REPORT_SECONDS)
            _write(2, message.ctypes.data, message.size)
            # Open MPI's mpirun would wait 8 minutes for a silent node, unless it is told twice to end.
            for _ in range(2 if mpirun else 0):
                _usleep(500_000)
                _kill(mpirun, _TERMINATE)
            _exit(1)
        _simulate_signal(_PING)

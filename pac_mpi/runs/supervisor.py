"""Decisions by the wall clock, on which all ranks agree: when to checkpoint, and when to stop."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from signal import Signals

from mpi4py import MPI

from pac_mpi.simulation import Simulation
from pac_mpi.support.parallel import all_reduce

# The ranks poll each other about this often, so that short steps do not pay for it.
_POLL_SECONDS = 0.1
# The time to allow for ending the processes.
_EXIT_SECONDS = 0.5


class Supervisor:
    """A callback that checkpoints by the wall clock, and stops the run on request. Attach it after all output."""

    def __init__(
        self,
        checkpoint: Callable[[Simulation], None],
        checkpoint_seconds: Callable[[], float | None],
        *,
        signal: Callable[[], int],
        stop_request: Path,
        wall_every: float,
        deadline: float = math.inf,
    ) -> None:
        self._checkpoint, self._checkpoint_seconds = checkpoint, checkpoint_seconds
        self._signal, self._stop_request = signal, stop_request
        self._wall_every, self._deadline = wall_every, deadline
        self._started = self._last_poll_time = self._last_checkpoint_time = time.monotonic()
        self._polls, self._next_poll, self._steps_per_poll, self._longest_gap = 0, 0, 1, 0.0
        self.reason = ""
        """Why the run was stopped."""
        self.seconds = 0.0
        """How long the run had gone on at the last poll; the same on all ranks."""

    def __call__(self, sim: Simulation) -> None:
        if sim.step < self._next_poll:
            return
        comm, now = sim.grid.comm, time.monotonic()
        cost = self._checkpoint_seconds()
        local = [
            self._signal(),
            # Unlike Path.exists, this returns False on a passing fault of the file system.
            comm.rank == 0 and os.path.exists(self._stop_request),
            now - self._last_poll_time,
            now - self._last_checkpoint_time,
            now - self._deadline + 2 * (cost or 0),
            now - self._started,
        ]
        signal, requested, gap, since_checkpoint, past_deadline, self.seconds = all_reduce(
            comm, local, MPI.MAX
        ).tolist()
        self._polls += 1
        # The first steps also compile, so they are no guide once there are later ones.
        self._longest_gap = max(gap, self._longest_gap if self._polls > 2 else 0)
        self._steps_per_poll = max(1, int(self._steps_per_poll * min(2, _POLL_SECONDS / max(gap, 1e-9))))
        self._next_poll = sim.step + (self._steps_per_poll if self._polls > 1 else 1)

        if signal:
            self.reason = Signals(int(signal)).name
        elif requested:
            self.reason = f"the file {self._stop_request.name}"
        elif self._polls > 1 and past_deadline + 2 * self._longest_gap + _EXIT_SECONDS > 0:
            self.reason = "the wall time"
        # With a deadline, an early checkpoint shows how long the last one will take.
        measuring = cost is None and self._deadline < math.inf and self._polls > 1
        if self.reason or measuring or since_checkpoint >= self._wall_every:
            self._checkpoint(sim)
            self._last_checkpoint_time = time.monotonic()
        if self.reason:
            sim.stop()
            if requested and comm.rank == 0:
                with suppress(OSError):
                    self._stop_request.unlink()
        self._last_poll_time = time.monotonic()

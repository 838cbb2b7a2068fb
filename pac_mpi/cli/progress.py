"""A bar on a terminal, and plain lines now and then in a batch log."""

import sys
import time
from typing import Any

from pac_mpi.cli.console import Console
from pac_mpi.cli.launcher import output_is_terminal
from pac_mpi.durations import format_duration
from pac_mpi.io.diagnostics import DiagnosticsWriter
from pac_mpi.simulation import Simulation

_LINE_SECONDS = 60
_BAR_SECONDS = 0.1


class Progress:
    """A callback for every step, on rank 0. It does not communicate."""

    def __init__(self, console: Console, sim: Simulation, end: float, diagnostics: DiagnosticsWriter) -> None:
        self._console, self._end, self._diagnostics = console, end, diagnostics
        self._first_time = sim.time
        self._started = self._printed = self._drawn = time.monotonic()
        self._tenth = int(10 * sim.time / end)
        self._bar: Any = None
        if output_is_terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:g}, {remaining} left"
            # The size is given, since the terminal that mpirun makes has none.
            self._bar = tqdm(
                total=end, initial=sim.time, file=sys.stdout, bar_format=layout, ncols=79, nrows=24, leave=False
            )
            console.before_printing = self._bar.clear

    def __call__(self, sim: Simulation) -> None:
        now, tenth = time.monotonic(), int(10 * sim.time / self._end + 1e-9)
        if self._bar is not None and now - self._drawn > _BAR_SECONDS:
            self._bar.update(sim.time - self._bar.n)
            self._drawn = now
        if sim.time > self._first_time and (tenth > self._tenth or now - self._printed > _LINE_SECONDS):
            self._tenth, self._printed = tenth, now
            left = (now - self._started) * (self._end - sim.time) / (sim.time - self._first_time)
            (self._console.say if self._bar is None else self._console.record)(
                f"step {sim.step}, t = {sim.time:.6g} ({sim.time / self._end:.0%}), "
                f"energy {self._diagnostics.last_energy:.8g}, {format_duration(left)} left"
            )

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
            self._console.before_printing = lambda: None

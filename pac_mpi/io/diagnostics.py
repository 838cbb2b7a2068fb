"""diagnostics.csv, and the structure factor beside it."""

import math
import warnings
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from pac_mpi import analysis
from pac_mpi.errors import PacWarning, round_down
from pac_mpi.io.table import StepTable
from pac_mpi.parallel import on_root
from pac_mpi.simulation import Simulation

STRUCTURE_FACTOR = "structure_factor.csv"


class DiagnosticsWriter:
    """A callback that adds a row to a CSV file, and warns once if an energy that should fall rises.

    `interface_area` adds that column. `structure_factor` adds the column `coarsening_length`, and writes S(k) to
    structure_factor.csv in the same folder.
    """

    def __init__(
        self, path: str | PathLike[str], *, interface_area: bool = False, structure_factor: bool = False
    ) -> None:
        self._rows = StepTable(Path(path))
        self._shells = StepTable(Path(path).with_name(STRUCTURE_FACTOR))
        self._interface_area, self._structure_factor = interface_area, structure_factor
        self._warned = False
        self.last_energy = math.inf

    def __call__(self, sim: Simulation) -> None:
        row, shells = sim.diagnostics(), []
        if self._interface_area:
            row["interface_area"] = analysis.interface_area(sim.grid, sim.u)
        if self._structure_factor:
            factor = analysis.structure_factor(sim.grid, sim.u)
            row["coarsening_length"] = analysis.coarsening_length(factor)
            shells = [
                {"step": sim.step, "time": sim.time, "k": k, "power": power}
                for k, power in zip(factor.k.tolist(), factor.power.tolist(), strict=True)
            ]

        def write() -> None:
            self._rows.append([row])
            if shells:
                self._shells.append(list(shells))
            self._watch_energy(sim, row["energy"])

        on_root(sim.grid.comm, write)

    def rewind(self, sim: Simulation) -> None:
        """After a restart, drop the rows beyond the step of `sim`. Collective."""
        for table in self._rows, self._shells:
            on_root(sim.grid.comm, partial(table.rewind, sim.step))

    def sync(self, sim: Simulation) -> None:
        """Wait until the rows are on disk, as they must be before a checkpoint vouches for them. Collective."""
        for table in self._rows, self._shells:
            on_root(sim.grid.comm, table.sync)

    def _watch_energy(self, sim: Simulation, energy: float) -> None:
        model = sim.model
        terms = (model.convolution.summary.largest + model.potential.c_f) * math.prod(sim.grid.lengths)
        rise = energy - self.last_energy
        self.last_energy = energy
        if model.physics.dissipates_energy and rise > 100 * np.finfo(sim.grid.dtype).eps * terms and not self._warned:
            self._warned = True
            warnings.warn(
                f"the energy has risen by {rise:.3g} at t = {sim.time:g}, so the step is too large; "
                f"try dt = {round_down(sim.dt / 2):g}",
                PacWarning,
                stacklevel=1,
            )

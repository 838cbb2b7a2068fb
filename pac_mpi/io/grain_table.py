"""grains.csv: the size and the neighbours of every grain."""

from os import PathLike
from pathlib import Path

from pac_mpi.errors import InputError
from pac_mpi.io.storage.table import StepTable
from pac_mpi.io.writer import Writer
from pac_mpi.simulation import Simulation
from pac_mpi.support.parallel import on_root


class GrainsWriter(Writer):
    """A callback that adds a row for each grain to a CSV file: the step, the time and the columns of `sim.grains()`.

    Args:
        path: The file.
        overwrite: Whether the rows of another run in the file are removed; otherwise they are refused.
    """

    def __init__(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        super().__init__(Path(path), overwrite)
        self._rows = StepTable(Path(path))

    def prepare(self, sim: Simulation, overwrite: bool = False) -> None:
        if "grain" not in (field.name for field in sim.model.fields):
            raise InputError(f"a GrainsWriter is not supported with {sim.model.title}; use it with GrainGrowth")
        super().prepare(sim, overwrite)

    def rewind(self, sim: Simulation) -> None:
        """After a restart, drop the rows beyond the step of `sim`. Collective."""
        self._rewind(sim)

    def sync(self, sim: Simulation) -> None:
        """Wait until the rows of `sim` are on disk, as they must be before a checkpoint is written. Collective."""
        on_root(sim.grid.comm, self._rows.sync)

    def _has_files(self) -> bool:
        return self._rows.path.exists()

    def _remove_after(self, step: int) -> None:
        self._rows.rewind(step)

    def _write(self, sim: Simulation) -> None:
        columns = sim.grains()

        def append() -> None:
            grains = zip(*(column.tolist() for column in columns.values()), strict=True)
            when = {"step": sim.step, "time": sim.time}
            self._rows.append([when | dict(zip(columns, grain, strict=True)) for grain in grains])

        on_root(sim.grid.comm, append)

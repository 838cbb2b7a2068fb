"""Snapshots as VTKHDF image data, and the index by which ParaView opens them as a time series."""

import json
from os import PathLike
from pathlib import Path

import h5py
import numpy as np

from pac_mpi.errors import InputError, whole
from pac_mpi.grid import Grid, dtype_of
from pac_mpi.io.durable import remove_partials, replace_text, step_files, step_path, writing
from pac_mpi.io.shared_file import SharedArray, open_to_read, write_together
from pac_mpi.parallel import on_root
from pac_mpi.simulation import Simulation

FORMAT_VERSION = 1
SUFFIX = ".vtkhdf"
# ParaView 5.11 knows this ending, and not yet ".vtkhdf.series".
INDEX = "run.hdf.series"
POINT_DATA = "VTKHDF/PointData"


class SnapshotWriter:
    """A callback that writes `folder/step_N.vtkhdf`, with every `stride`-th point along each axis."""

    def __init__(self, folder: str | PathLike[str], *, precision: str | None = None, stride: int = 1) -> None:
        self.folder, self.stride = Path(folder), whole("stride", stride)
        self._dtype = None if precision is None else dtype_of(precision)
        self._times: dict[int, float] | None = None

    def __call__(self, sim: Simulation) -> None:
        grid = sim.grid
        if self._times is None:
            if on_root(grid.comm, lambda: step_files(self.folder, SUFFIX)):
                raise InputError(f"{self.folder} holds snapshots; call rewind() after a restart, or use another folder")
            self._times = {}
        if sim.step in self._times:
            return
        fields = {"u": sim.u, "temperature": sim.temperature}
        arrays = [self._in_vtk_order(grid, name, field) for name, field in fields.items() if field is not None]
        path = step_path(self.folder, sim.step, SUFFIX)
        write_together(grid.comm, path, arrays, lambda file: self._describe(file, sim))
        self._times[sim.step] = sim.time
        on_root(grid.comm, self._write_index)

    def rewind(self, sim: Simulation) -> None:
        """After a restart, remove the snapshots beyond the step of `sim`. Collective."""

        def keep_earlier() -> dict[int, float]:
            files = step_files(self.folder, SUFFIX)
            times = {step: _time_of(path) for step, path in files.items() if step <= sim.step}
            self._times = {step: time for step, time in times.items() if time is not None}
            if files:
                self._write_index()
            with writing(self.folder):
                remove_partials(self.folder)
                for step in files.keys() - times.keys():
                    files[step].unlink()
            return self._times

        self._times = on_root(sim.grid.comm, keep_earlier)

    def _in_vtk_order(self, grid: Grid, name: str, field: np.ndarray) -> SharedArray:
        """VTK stores [z, y, x]. A turned `Direction` would spare the transposition, but misplaces contours."""
        stride = self.stride
        block = field[tuple(slice(-part.start % stride, None, stride) for part in grid.local_slices)]
        where = tuple(slice(-(-part.start // stride), -(-part.stop // stride)) for part in grid.local_slices)
        shape = self._shape(grid)
        return SharedArray(f"{POINT_DATA}/{name}", shape[::-1], self._dtype or grid.dtype, where[::-1], block.T)

    def _shape(self, grid: Grid) -> tuple[int, ...]:
        return tuple(-(-size // self.stride) for size in grid.shape)

    def _describe(self, file: h5py.File, sim: Simulation) -> None:
        grid = sim.grid
        missing = 3 - grid.ndim
        file.attrs.update(format_version=FORMAT_VERSION, step=sim.step, time=sim.time)
        file.create_group("VTKHDF").create_group("PointData").attrs["Scalars"] = np.bytes_("u")
        file["VTKHDF"].attrs.update(
            Version=[1, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for size in (*self._shape(grid), *[1] * missing) for end in (0, size - 1)],
            Origin=[low for low, _ in grid.bounds] + [0.0] * missing,
            Spacing=[h * self.stride for h in grid.spacing] + [1.0] * missing,
            Direction=np.eye(3).ravel(),
        )

    def _write_index(self) -> None:
        times = self._times or {}
        files = [{"name": step_path(self.folder, step, SUFFIX).name, "time": times[step]} for step in sorted(times)]
        replace_text(self.folder / INDEX, json.dumps({"file-series-version": "1.0", "files": files}, indent=1) + "\n")


def _time_of(path: Path) -> float | None:
    """None for a damaged snapshot, which must not keep the run from going on."""
    try:
        with open_to_read(path) as file:
            return float(file.attrs["time"])
    except (OSError, KeyError):
        return None

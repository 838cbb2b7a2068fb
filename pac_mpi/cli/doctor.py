"""`pac-mpi doctor`. It must work when the libraries do not, so each probe imports what it needs."""

import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pac_mpi.cli import launcher
from pac_mpi.errors import PacError
from pac_mpi.support import fftw

if TYPE_CHECKING:
    from pac_mpi.simulation import Simulation


def _mpi() -> str:
    launcher.start_mpi()
    from mpi4py import MPI

    library = MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0]
    return f"{' '.join(library.split())}, {MPI.COMM_WORLD.size} rank(s)"


def _launcher() -> str:
    if found := launcher.launched():
        return f"started {found[1]} process(es), which MPI joins ({found[0]})"
    programs = [path for name in ("mpirun", "srun") if (path := shutil.which(name))]
    return (
        f"none in use; found {', '.join(programs) or 'neither mpirun nor srun'}; also try `mpirun -n 2 pac-mpi doctor`"
    )


def _fftw() -> str:
    import mpi4py_fft

    if missing := fftw.missing_precisions():
        raise PacError(f"mpi4py-fft cannot load FFTW in {' or '.join(missing)} precision")
    loaded = "FFTW"
    with suppress(OSError, TypeError):
        loaded = re.search(r"\S*libfftw3\.\S*", Path("/proc/self/maps").read_text())[0]  # type: ignore[index]
    return f"mpi4py-fft {mpi4py_fft.__version__} on {loaded}"


def _hdf5() -> str:
    import h5py

    from pac_mpi.io.storage.shared_file import writer_name

    kind = "parallel" if h5py.get_config().mpi else "serial"
    return f"{h5py.version.hdf5_version}, {kind} h5py {h5py.__version__}; all ranks write through {writer_name()}"


def _one_mode() -> "Simulation":
    """Return a small simulation of one Fourier mode, which a step only scales."""
    from mpi4py import MPI

    import pac_mpi as pac

    grid = pac.Grid((max(16, MPI.COMM_WORLD.size), 12, 12))
    model = pac.AllenCahn(grid, pac.GaussianKernel(0.5, 0.5), pac.Obstacle(1))
    return pac.Simulation(model, "0.1 * cos(pi*x) * sin(pi*y) * cos(pi*z)", scheme="euler", dt=0.1)


def _transform() -> str:
    import numpy as np
    from mpi4py import MPI

    from pac_mpi.support.parallel import all_reduce

    sim = _one_mode()
    expected = sim.u * (10 + 4 * np.exp(-3 * (np.pi / 4) ** 2)) / (10 + 3)
    sim.run(0.1)
    error = float(all_reduce(sim.grid.comm, abs(sim.u - expected).max(), MPI.MAX))
    if not error < 1e-14:
        raise ArithmeticError(f"a step is wrong by {error:.2g}")
    return f"a step agrees with the exact one to {error:.1g}"


def _parallel_write() -> str:
    from pac_mpi.io.checkpoints import CheckpointWriter
    from pac_mpi.support.parallel import on_root

    sim = _one_mode()
    folder = on_root(sim.grid.comm, lambda: tempfile.mkdtemp(prefix=".pac-mpi-doctor-", dir="."))
    try:
        CheckpointWriter(folder)(sim)
    finally:
        on_root(sim.grid.comm, lambda: shutil.rmtree(folder))
    return f"a checkpoint written in {Path.cwd()} reads back as written"


_REBUILD = "pip install --force-reinstall --no-deps --no-cache-dir"
# Each has its name, a function that returns what it found or raises, and the remedy.
_PROBES: list[tuple[str, Callable[[], str], str]] = [
    ("MPI", _mpi, "load one MPI module, and use its launcher"),
    ("launcher", _launcher, "use the launcher of the MPI library"),
    ("FFTW", _fftw, fftw.REMEDY),
    ("HDF5", _hdf5, f"load the HDF5 module that h5py was built with, or take the wheel: {_REBUILD} h5py"),
    ("transform", _transform, f"rebuild with the modules now loaded: {_REBUILD} mpi4py-fft numba"),
    (
        "parallel write",
        _parallel_write,
        "run in a writable folder that all nodes share, with an h5py that is serial or built for this MPI",
    ),
]


def main() -> int:
    """Report each probe, up to the first that fails, since the later ones depend on it."""
    for name, probe, remedy in _PROBES:
        try:
            line, failed = f"ok      {name}: {probe()}", False
        except Exception as error:
            cause = error if isinstance(error, PacError) else repr(error)
            line, failed = f"FAILED  {name}: {cause}\n        to mend it: {remedy}", True
        if launcher.launched_rank() == 0:
            print(line, flush=True)
        if failed:
            _end_other_ranks(name)
            return 1
    return 0


def _end_other_ranks(probe: str) -> None:
    """Abort the other ranks, which may be waiting in a probe that failed on this rank alone."""
    if probe != "MPI":
        from mpi4py import MPI

        from pac_mpi.support.aborting import wait_for_turn_to_report

        if MPI.COMM_WORLD.size > 1:
            wait_for_turn_to_report(MPI.COMM_WORLD.rank)
            if MPI.COMM_WORLD.rank > 0:
                print(
                    f"FAILED  {probe}, on rank {MPI.COMM_WORLD.rank}; run doctor alone on that node",
                    flush=True,
                )
            MPI.COMM_WORLD.Abort(1)

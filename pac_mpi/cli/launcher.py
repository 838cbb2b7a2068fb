"""What started this process, as far as its environment tells."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from pac_mpi.errors import InputError
from pac_mpi.support.mpi_start import without_mpi

# The variables for the count and the rank, of Open MPI, of MPICH and its kin, and of srun.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]
_LAUNCHER_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")


def launched() -> tuple[str, int, int] | None:
    """Return the variable that shows a launcher, the number of processes, and this one's rank; or None."""
    for size, rank in _LAUNCHERS:
        with suppress(KeyError, ValueError):
            return size, int(os.environ[size]), int(os.environ.get(rank, 0))
    return None


def launched_rank() -> int:
    """Return the rank that the launcher gave this process, or 0 without a launcher."""
    found = launched()
    return found[2] if found else 0


def start_mpi(deferral: ExitStack | None = None) -> None:
    """Initialise MPI, and refuse to be one of N separate one-rank runs.

    With a `deferral` and no launcher, MPI is only loaded, and no import starts it until that stack is closed.
    """
    # Otherwise every rank makes files beside each that Open MPI opens, for a shared file pointer that we never use.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^lockedfile,individual")
    try:
        import mpi4py

        # Only the main thread calls MPI. Asking for more can cost a library its fastest transports.
        mpi4py.rc.thread_level = "funneled"
        if deferral is not None:
            deferral.enter_context(without_mpi())
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI cannot be loaded ({str(error).splitlines()[0]}); load your cluster's MPI module, or install "
            "Open MPI (on Debian: apt-get install openmpi-bin libopenmpi-dev)"
        ) from error
    if (found := launched()) and found[1] > 1 and MPI.Is_initialized() and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {found[1]} processes ({found[0]}), but MPI sees each of them alone: the "
            f"launcher does not match the MPI library, {MPI.get_vendor()[0]}. Use that library's own mpirun, or "
            "srun with a matching --mpi, such as --mpi=pmix"
        )


def output_is_terminal() -> bool:
    """Whether what this process prints ends up on a terminal."""
    if not launched():
        return sys.stdout.isatty()
    # Open MPI gives its ranks a terminal even when its own output goes to a file, so look at the launcher's output.
    process = os.getppid()
    with suppress(OSError):
        while process > 1:
            folder = Path(f"/proc/{process}")
            name, _, rest = (folder / "stat").read_text().partition("(")[2].rpartition(")")
            if name.startswith(_LAUNCHER_PROGRAMS):
                return os.readlink(folder / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    return False

"""What started this process, as far as its environment tells."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from pac_mpi.errors import InputError
from pac_mpi.support.mpi_start import in_shell_of_srun, without_mpi

# The variables for the count and the rank, of Open MPI, of MPICH and its kin, and of srun.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]
_LAUNCHER_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")
_REMOTE_DAEMONS = ("orted", "prted")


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


def leave_step_of_shell() -> None:
    """In a shell from `srun --pty`, forget the shell's launcher, whose other tasks MPI would wait for."""
    if in_shell_of_srun():
        for name in [name for name in os.environ if name.startswith(("SLURM_", "PMIX_", "PMI_"))]:
            del os.environ[name]


def start_mpi(deferral: ExitStack | None = None, *, serial: bool = False) -> None:
    """Initialise MPI, and refuse to be one of N separate one-rank runs.

    With a `deferral`, MPI is only loaded, and no import starts it until that stack is closed. Under a launcher that
    holds only for a `serial` command.
    """
    # Otherwise every rank makes files beside each that Open MPI opens, for a shared file pointer that we never use.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^lockedfile,individual")
    try:
        import mpi4py

        # Only the main thread calls MPI. Asking for more can cost a library its fastest transports.
        mpi4py.rc.thread_level = "funneled"
        if deferral is not None:
            deferral.enter_context(without_mpi(even_if_launched=serial))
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
    with suppress(OSError):
        if process := _launcher_process():
            return os.readlink(f"/proc/{process}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return False


def open_mpi_launcher() -> int | None:
    """Return the process id of Open MPI's `mpirun`, if that has started this process on its own node."""
    return _launcher_process() if "OMPI_COMM_WORLD_RANK" in os.environ else None


def _launcher_process() -> int | None:
    process = os.getppid()
    with suppress(OSError):
        while process > 1:
            name, _, rest = Path(f"/proc/{process}/stat").read_text().partition("(")[2].rpartition(")")
            if name.startswith(_LAUNCHER_PROGRAMS):
                return process
            process = 0 if name in _REMOTE_DAEMONS else int(rest.split()[1])
    return None

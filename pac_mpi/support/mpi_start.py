"""Reading a run, or checking a case, without starting MPI.

A process that has started MPI cannot launch `mpirun`, and on some login nodes MPI cannot start at all. But importing
mpi4py.MPI starts it, and mpi4py-fft and a parallel h5py both import that. So `without_mpi` loads the module unstarted,
and afterwards takes it out of `sys.modules`. The program's own import then gets it back, and starts MPI as usual.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MPI = "mpi4py.MPI"
_SET_BY_LAUNCHERS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
_SET_BY_MPIRUN = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID")


@contextmanager
def without_mpi(*, even_if_launched: bool = False) -> Iterator[None]:
    """Keep the block's imports from starting MPI, unless a launcher expects it or the program has made its choice.

    Unless `MPI.Is_initialized()`, the block must make no call to MPI.
    """
    if _MPI in sys.modules or (_launched() and not even_if_launched) or "MPI4PY_RC_INITIALIZE" in os.environ:
        yield
        return
    if _UNSTARTED.modules:
        _UNSTARTED.put_back()
    else:
        _import_unstarted()
    try:
        yield
    finally:
        if not sys.modules[_MPI].Is_initialized():
            _UNSTARTED.take_out()


def start_deferred_mpi() -> None:
    """Start MPI if `without_mpi` has put that off, since the modules imported there will not import it again."""
    if _UNSTARTED.modules:
        import_module(_MPI)


def in_shell_of_srun() -> bool:
    """Whether this program was typed into a shell from `srun --pty`, and so has only inherited a task's variables."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIRUN):
        return False
    # The shell leads the terminal's session, and gives each of its commands a process group of its own.
    return os.environ.get("SLURM_TASK_PID") == str(os.getsid(0)) != str(os.getpgrp())


def _import_unstarted() -> None:
    rc = import_module("mpi4py").rc
    initialize, finalize = rc.initialize, rc.finalize
    rc.initialize, rc.finalize = False, initialize if finalize is None else finalize
    try:
        import_module(_MPI)
    finally:
        rc.initialize, rc.finalize = initialize, finalize


class _UnstartedModules:
    """An import hook that holds the modules whose import should have started MPI, until one is imported again."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}

    def take_out(self) -> None:
        names = [name for name in sys.modules if name == _MPI or name.partition(".")[0] == "mpi4py_fft"]
        self.modules = {name: sys.modules.pop(name) for name in names}
        del vars(sys.modules["mpi4py"])["MPI"]
        sys.meta_path.insert(0, self)

    def put_back(self) -> None:
        # A new list, since another thread's import may be going through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        sys.modules.update(self.modules)
        vars(sys.modules["mpi4py"])["MPI"] = self.modules[_MPI]
        self.modules = {}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in self.modules else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make a blank module, which `exec_module` replaces by the real one."""

    def exec_module(self, blank: ModuleType) -> None:
        self.put_back()
        mpi, rc = sys.modules[_MPI], sys.modules["mpi4py"].rc
        if rc.initialize and not mpi.Is_initialized():
            mpi.Init_thread(getattr(mpi, f"THREAD_{rc.thread_level.upper() if rc.threads else 'SINGLE'}"))


_UNSTARTED = _UnstartedModules()


def _launched() -> bool:
    several_tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1"
    return (several_tasks or any(name in os.environ for name in _SET_BY_LAUNCHERS)) and not in_shell_of_srun()

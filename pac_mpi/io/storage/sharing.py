"""Whether all ranks see the same folder. A run that learnt it only at its first checkpoint would lose its steps."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.io.storage.durable import PARTIAL, writing
from pac_mpi.support.parallel import on_root, together

_PROBE = ".shared"


def require_shared(comm: MPI.Intracomm, folder: Path) -> None:
    """Refuse `folder` unless every rank can write to a file that rank 0 makes there. Collective.

    A folder that does not exist yet is judged by the nearest one above it that does.
    """
    if comm.size == 1:
        return
    probe = on_root(comm, lambda: _make_probe(folder))
    try:
        with together(comm):
            try:
                probe.open("r+b").close()
            except OSError as error:
                raise InputError(
                    f"the ranks do not share {folder}: rank {comm.rank}, on {MPI.Get_processor_name()}, cannot write "
                    f"to a file that rank 0 has made there ({error.strerror}); use a folder that all nodes share"
                ) from error
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                probe.unlink()


def _make_probe(folder: Path) -> Path:
    with writing(folder):
        for left_by_killed_job in folder.glob(f"{_PROBE}.*{PARTIAL}"):
            left_by_killed_job.unlink(missing_ok=True)
        existing = next(each for each in (folder, *folder.parents) if each.is_dir())
        # A new name each time, since a node may remember that an earlier one did not exist.
        probe = existing / f"{_PROBE}.{os.urandom(4).hex()}{PARTIAL}"
        probe.touch()
    return probe

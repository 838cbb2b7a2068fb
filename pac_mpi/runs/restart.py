"""The case and the simulation with which a folder's run goes on."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

from pac_mpi.case.loading import CaseSource, parse_case, read_source
from pac_mpi.case.schema import Case
from pac_mpi.errors import InputError
from pac_mpi.io.checkpoints import CheckpointWriter, StoredSolid, newest_sound
from pac_mpi.io.formats.checkpoint import Header, read_header
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.io.storage.reading import reread_on_damage
from pac_mpi.simulation import Simulation
from pac_mpi.support.parallel import on_root, warn_together


def stored_case(comm: MPI.Intracomm, folder: RunFolder, settings: Sequence[str]) -> Case:
    """Return the case of the folder's last start, for these ranks and with `settings`. Collective."""

    def read() -> CaseSource:
        folder.require_run()
        # case.toml has the settings of the last start, which may not have reached a checkpoint.
        return read_source(folder.case) if folder.case.exists() else _checkpointed_case(folder)

    source = on_root(comm, read)
    if math.prod(parse_case(source).parallel.process_grid or [comm.size]) != comm.size:
        settings = ["parallel.process_grid=", *settings]
    return parse_case(source, settings)


def as_continuation(comm: MPI.Intracomm, folder: RunFolder, case: Case) -> Case:
    """Return `case` with the input files that the run began with. Refuse another problem. Collective."""
    earlier = parse_case(on_root(comm, lambda: _checkpointed_case(folder)))
    case.require_same_problem(earlier)
    before, now = earlier.files(), case.files()
    moved = {f"{key}.file": before[key].file for key in now if now[key].file != before[key].file}
    notes = [
        f"{key} is not read again: the run goes on from its checkpoint, and started from {file}; "
        "to start from the other file, use another folder"
        for key, file in moved.items()
    ]
    warn_together(comm, notes)
    return case.with_changes(moved)


def restore_simulation(comm: MPI.Intracomm, case: Case, checkpoints: CheckpointWriter) -> Simulation:
    """Return the simulation of the newest sound checkpoint, reading none of the case's input files. Collective."""
    model = case.model_on(case.grid_on(comm), StoredSolid(checkpoints))
    # On the sparse engine only a pure phase takes no room.
    blanks = dict.fromkeys(case.initial_fields(), int(case.parallel.convolution == "sparse"))
    sim = Simulation(model, blanks.pop(model.fields[0].name), fields=blanks, **asdict(case.time.build()))
    # Marked as half written, the blank state needs no protection, so the checkpoint is read once and not twice.
    sim.integrator.state.begin_change(sim.integrator.state.fields)
    checkpoints.restore(sim)
    return sim


def _checkpointed_case(folder: RunFolder) -> CaseSource:
    def checked_header(path: Path) -> Header:
        with reread_on_damage(MPI.COMM_SELF, path, read_header):
            return read_header(path)

    header, _ = newest_sound(folder.checkpoint_paths(), checked_header)
    if not header.case:
        raise InputError(f"the checkpoints in {folder.path} were written from Python; continue them with restore()")
    return CaseSource(header.case, f"the case in {folder.checkpoints}", folder.path)

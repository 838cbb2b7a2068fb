"""One stretch of a run in its folder, from the start or from a checkpoint: what `run` and `resume` share."""

import math
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pac_mpi.case.loading import CaseSource, parse_case
from pac_mpi.case.plan import Plan
from pac_mpi.case.schema import Case
from pac_mpi.cli.console import Console
from pac_mpi.cli.progress import Progress
from pac_mpi.cli.versions import versions
from pac_mpi.durations import format_duration, parse_duration
from pac_mpi.errors import InputError
from pac_mpi.io.checkpoint_file import read_header
from pac_mpi.io.checkpoints import CheckpointWriter, newest_sound
from pac_mpi.io.diagnostics import DiagnosticsWriter
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.io.snapshots import SnapshotWriter
from pac_mpi.io.supervisor import Supervisor
from pac_mpi.io.table import read_rows
from pac_mpi.memory import require_memory
from pac_mpi.parallel import on_root
from pac_mpi.schedules import AtTimes, Every
from pac_mpi.simulation import Simulation

STOPPED = 75


def checkpointed_case(folder: RunFolder) -> CaseSource:
    """The case in the newest checkpoint whose header is sound."""
    header, _ = newest_sound(folder.checkpoint_paths(), read_header)
    if not header.case:
        raise InputError(f"the checkpoints in {folder.path} were written from Python; continue them with restore()")
    return CaseSource(header.case, f"the case in {folder.checkpoints}", folder.path)


class Job:
    """Its calls are collective. Nothing in the folder changes until the simulation has been built."""

    def __init__(self, case: Case, path: Path, arguments: Namespace, console: Console) -> None:
        self._case, self._arguments, self._console, self._comm = case, arguments, console, console.comm
        self.folder = RunFolder(path)
        try:
            seconds = math.inf if arguments.wall_time is None else parse_duration(arguments.wall_time)
        except InputError as error:
            raise InputError(f"--wall-time: {error}") from None
        self._deadline = arguments.started + seconds
        self._plan = on_root(self._comm, lambda: Plan(case, self._comm.size))
        require_memory(self._comm, self._plan.memory_per_rank)
        self._checkpoints = CheckpointWriter(self.folder.checkpoints, case.checkpoint.keep)
        self._checkpoints.case = case.to_toml()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """No other run can use the folder within the block."""
        on_root(self._comm, self.folder.lock)
        try:
            yield
        finally:
            self.folder.unlock()

    def start(self) -> int:
        """Run from the initial fields, in place of anything that pac_mpi wrote here. Returns the exit status."""
        on_root(self._comm, self._require_nothing_to_lose)
        sim = self._case.simulation(self._comm)
        on_root(self._comm, self.folder.clear)
        return self._advance(sim, "starting")

    def resume(self) -> int:
        """Run from the newest sound checkpoint, or from the start if there has never been one."""
        case, folder = self._case, self.folder
        if not on_root(self._comm, folder.has_held_checkpoint):
            self._console.say(f"{folder.path} has never held a checkpoint, so the run starts from the beginning")
            return self.start()
        case.require_same_problem(parse_case(on_root(self._comm, lambda: checkpointed_case(folder))))
        sim = case.simulation(self._comm, blank=True)
        self._checkpoints.restore(sim)
        if sim.time > case.time.end * (1 + 1e-9):
            raise InputError(f"time.end = {case.time.end:g} lies before the run's t = {sim.time:g}; give a later one")
        if (sim.steady or sim.has_reached(case.time.end)) and on_root(self._comm, lambda: self._has_row(sim.step)):
            self._console.say(f"the run in {folder.path} has finished, at t = {sim.time:g}; there is nothing to do")
            return 0
        return self._advance(sim, f"resuming from step {sim.step}, t = {sim.time:g},")

    def _advance(self, sim: Simulation, action: str) -> int:
        case, folder, console, output = self._case, self.folder, self._console, self._case.output
        on_root(self._comm, lambda: folder.write_case(self._checkpoints.case))
        console.log_to(folder.log)
        console.say(f"{time.strftime('%Y-%m-%d %H:%M:%S')}: {action} in {folder.path}")
        console.table(
            {"versions": ", ".join(f"{name} {value}" for name, value in versions().items())} | self._plan.brief()
        )

        diagnostics = DiagnosticsWriter(
            folder.diagnostics, interface_area=output.interface_area, structure_factor=output.structure_factor
        )
        snapshots = SnapshotWriter(folder.snapshots, precision=output.snapshot_precision, stride=output.snapshot_stride)
        diagnostics.rewind(sim)
        snapshots.rewind(sim)

        def checkpoint(sim: Simulation) -> None:
            diagnostics.sync(sim)
            self._checkpoints(sim)
            on_root(self._comm, folder.note_checkpoint)

        supervisor = Supervisor(
            checkpoint,
            lambda: self._checkpoints.seconds,
            signal=lambda: self._arguments.signals.received,
            stop_request=folder.stop_request,
            wall_every=parse_duration(case.checkpoint.wall_every),
            deadline=self._deadline,
        )
        # A checkpoint comes after its step's other output, which a restart from it will not write again.
        sim.attach(diagnostics, output.diagnostics_schedule(), at_end=True)
        sim.attach(snapshots, output.snapshot_schedule())
        schedule = Every(case.checkpoint.every) if case.checkpoint.every else AtTimes([])
        sim.attach(lambda sim: checkpoint(sim) if sim.step > 0 else None, schedule, at_end=True)
        sim.attach(supervisor)
        finished = self._run_with_progress(sim, diagnostics)

        where = (
            f"at step {sim.step}, t = {sim.time:g}, after {format_duration(time.monotonic() - self._arguments.started)}"
        )
        if finished:
            console.say(f"finished{' in a steady state' if sim.steady else ''} {where}; results are in {folder.path}")
            return 0
        console.say(f"stopped by {supervisor.reason} {where}; to continue: pac-mpi resume {folder.path}")
        return STOPPED

    def _run_with_progress(self, sim: Simulation, diagnostics: DiagnosticsWriter) -> bool:
        if self._comm.rank > 0:
            return sim.run(self._case.time.end)
        with closing(Progress(self._console, sim, self._case.time.end, diagnostics)) as progress:
            sim.attach(progress)
            return sim.run(self._case.time.end)

    def _require_nothing_to_lose(self) -> None:
        self.folder.require_no_foreign_files()
        ours = {path.resolve() for path in (*self.folder.checkpoint_paths(), *self.folder.snapshot_paths())}
        for source in self._case.initial_files().values():
            if source.file.resolve() in ours:
                raise InputError(f"starting afresh would remove the initial field {source.file}; choose another --out")

    def _has_row(self, step: int) -> bool:
        _, rows = read_rows(self.folder.diagnostics)
        return bool(rows) and int(rows[-1][0]) == step

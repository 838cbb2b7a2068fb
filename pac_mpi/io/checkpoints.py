"""A folder of checkpoints: adding to it, pruning it, and restarting from the newest sound one."""

import time
import warnings
from collections.abc import Callable
from itertools import count
from os import PathLike
from pathlib import Path
from typing import TypeVar

from pac_mpi.errors import InputError, PacWarning, RunError, whole
from pac_mpi.io.checkpoint_file import SUFFIX, DamagedError, load_checkpoint, write_checkpoint
from pac_mpi.io.durable import remove_partials, step_files, step_path, writing
from pac_mpi.parallel import on_root
from pac_mpi.simulation import Simulation

T = TypeVar("T")

DAMAGED = ".damaged"


def newest_sound(paths: list[Path], read: Callable[[Path], T]) -> tuple[T, dict[Path, str]]:
    """`read` of the last of `paths` that is not damaged, and what is wrong with those after it."""
    damaged: dict[Path, str] = {}
    for path in reversed(paths):
        try:
            return read(path), damaged
        except DamagedError as error:
            damaged[path] = str(error)
    raise RunError(
        f"no checkpoint is sound: {'; '.join(damaged.values()) or 'they have all been removed'}. "
        "Restore one from a backup, or start again with --overwrite"
    )


class CheckpointWriter:
    """A callback that writes `folder/step_N.h5`, and then removes all but the newest `keep`."""

    def __init__(self, folder: str | PathLike[str], keep: int = 2) -> None:
        self.folder, self.keep = Path(folder), whole("keep", keep)
        self.case = ""
        """The TOML text that each checkpoint carries."""
        self.seconds: float | None = None
        """How long the last one took."""
        self._last_step: int | None = None

    def __call__(self, sim: Simulation) -> None:
        if sim.step == self._last_step:
            return
        comm, start = sim.grid.comm, time.monotonic()
        if self._last_step is None and on_root(comm, self.paths):
            raise InputError(f"{self.folder} holds another run's checkpoints; call restore(), or use another folder")
        write_checkpoint(sim.grid, step_path(self.folder, sim.step, SUFFIX), *sim._stored(), self.case)
        on_root(comm, self._prune)
        self._last_step, self.seconds = sim.step, time.monotonic() - start

    def paths(self) -> list[Path]:
        """The checkpoints, oldest first. Not collective."""
        return list(step_files(self.folder, SUFFIX).values())

    def restore(self, sim: Simulation) -> bool:
        """Put `sim` in the state of the newest sound checkpoint. Returns False if there is none at all.

        Damaged ones after it are set aside, with a warning. If all are damaged, it raises RunError. Collective.
        """
        comm, (fields, _) = sim.grid.comm, sim._stored()
        if not (paths := on_root(comm, self.paths)):
            return False
        header, damaged = newest_sound(paths, lambda path: load_checkpoint(sim.grid, path, fields))
        if ("temperature" in fields) != ("temperature" in header.checksums):
            raise InputError(f"the checkpoints in {self.folder} are of another model; use one as an initial field")
        sim._restore(header.numbers, set(header.checksums))
        on_root(comm, lambda: self._set_aside(damaged, header.step))
        self._last_step = sim.step
        return True

    def _prune(self) -> None:
        with writing(self.folder):
            remove_partials(self.folder)
            for path in self.paths()[: -self.keep]:
                path.unlink()

    def _set_aside(self, damaged: dict[Path, str], step: int) -> None:
        for path, fault in damaged.items():
            names = (path.with_name(f"{path.name}{DAMAGED}{number or ''}") for number in count())
            aside = next(name for name in names if not name.exists())
            with writing(aside):
                path.rename(aside)
            warnings.warn(f"{fault}; it is kept as {aside.name}, and step {step} is used", PacWarning, stacklevel=1)

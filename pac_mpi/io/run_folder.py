"""A run's folder: its layout, its lock, and what in it is ours."""

import errno
import fcntl
import os
import time
import warnings
from contextlib import suppress
from pathlib import Path

from pac_mpi.errors import InputError, PacWarning
from pac_mpi.io import checkpoint_file, snapshots
from pac_mpi.io.checkpoints import DAMAGED
from pac_mpi.io.diagnostics import STRUCTURE_FACTOR
from pac_mpi.io.durable import partial_path, remove_partials, replace_text, step_files, writing

PICTURES = ("history", "u", "temperature", "surface", "structure_factor")

_SIGNATURE = "# Written by pac_mpi: the case of this run, with every default filled in.\n\n"
# The ranks of a killed job can outlive their launcher by a second or two.
_LOCK_PATIENCE = 4.0


class RunFolder:
    """For one rank to use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.case = path / "case.toml"
        self.log = path / "run.log"
        self.diagnostics = path / "diagnostics.csv"
        self.structure_factor = path / STRUCTURE_FACTOR
        self.checkpoints = path / "checkpoints"
        self.snapshots = path / "snapshots"
        self.plots = path / "plots"
        self.stop_request = path / "STOP"
        self._checkpointed = path / ".checkpointed"
        self._lock_file = path / ".lock"
        self._lock: int | None = None
        self._made: list[Path] = []

    def checkpoint_paths(self) -> list[Path]:
        """Oldest first."""
        return list(step_files(self.checkpoints, checkpoint_file.SUFFIX).values())

    def snapshot_paths(self) -> list[Path]:
        """Oldest first."""
        return list(step_files(self.snapshots, snapshots.SUFFIX).values())

    def damaged_paths(self) -> list[Path]:
        """The checkpoints that have been set aside."""
        return sorted(self.checkpoints.glob(f"step_*{checkpoint_file.SUFFIX}{DAMAGED}*"))

    def holds_run(self) -> bool:
        """Whether pac_mpi has begun a run here."""
        with suppress(OSError):
            if self.case.read_bytes().startswith(_SIGNATURE.strip().encode()):
                return True
        return self.has_held_checkpoint()

    def require_run(self) -> None:
        """Refuse a folder without a run."""
        if not (self.path.is_dir() and self.holds_run()):
            raise InputError(f"{self.path} holds no run; give the folder that `pac-mpi run --out` wrote")

    def has_held_checkpoint(self) -> bool:
        """Also if they have been lost since."""
        return self._checkpointed.exists() or bool(self.checkpoint_paths() or self.damaged_paths())

    def note_checkpoint(self) -> None:
        """Remember that there has been one."""
        if not self._checkpointed.exists():
            replace_text(self._checkpointed, "This run has written a checkpoint, so it never starts afresh.\n")

    def require_no_foreign_files(self) -> None:
        """Refuse to write over files that only share our names."""
        if not self.holds_run() and (taken := [path.name for path in self._files() if path.exists()]):
            raise InputError(
                f"{self.path} holds {', '.join(taken[:3])}, which no run of pac_mpi wrote; choose another --out"
            )

    def write_case(self, text: str) -> None:
        """This also marks the folder as a run's."""
        replace_text(self.case, _SIGNATURE + text)

    def lock(self) -> None:
        """Make the folder and take it. The system frees the lock when its holder dies, so none is ever stale."""
        try:
            self._made = [path for path in (self._lock_file, self.path, *self.path.parents) if not path.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"cannot write in {self.path}: {error.strerror}; choose another folder, or make it writable"
            ) from error
        deadline = time.monotonic() + _LOCK_PATIENCE
        while not self._try_lock(descriptor):
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise InputError(
                    f"{self.path} is in use by another run; wait for it, stop it by making the file "
                    f"{self.stop_request}, or choose another folder"
                )
            time.sleep(0.1)
        self._lock = descriptor

    def unlock(self) -> None:
        """Give the folder up, and leave no trace if no run was begun."""
        if self._lock is None:
            return
        with suppress(OSError):
            for path in [] if self.holds_run() else self._made:
                path.rmdir() if path.is_dir() else path.unlink()
        os.close(self._lock)
        self._lock = None

    def clear(self) -> None:
        """Remove what pac_mpi wrote, and nothing else. The case stays, to be replaced."""
        with writing(self.path):
            # In this order, a run that is killed half way is either still whole or has never held a checkpoint.
            for path in (
                self._checkpointed,
                *self.damaged_paths(),
                *self.checkpoint_paths(),
                *self._files()[1:],
            ):
                path.unlink(missing_ok=True)
                partial_path(path).unlink(missing_ok=True)
            for name in PICTURES:
                for suffix in ".png", ".gif":
                    (self.plots / name).with_suffix(suffix).unlink(missing_ok=True)
            for folder in self.checkpoints, self.snapshots:
                remove_partials(folder)

    def _files(self) -> list[Path]:
        tables = self.diagnostics, self.structure_factor
        return [self.case, self.log, *tables, self.snapshots / snapshots.INDEX, *self.snapshot_paths()]

    def _try_lock(self, descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            warnings.warn(
                f"the file system of {self.path} has no locks ({error.strerror}); start only one run in it at a time",
                PacWarning,
                stacklevel=1,
            )
        return True

"""One run at a time in a folder.

The lock is a POSIX record lock, since `flock` stops at the node on GPFS and on some Lustre and NFS mounts. Such a
lock belongs to the process, which gets it twice without complaint and loses it by closing any descriptor of the
file. So the process keeps its own list of folders, and looks there before it opens a lock's file.

A network file system keeps the lock of a node that has died until it gives that node up, which can take minutes. So a
run that is taking steps keeps changing the date of the file. Another is refused within seconds if it sees that, and
else waits.
"""

import errno
import fcntl
import os
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from mpi4py import MPI

from pac_mpi.errors import InputError, PacWarning, RunError
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.support.durations import format_duration
from pac_mpi.support.parallel import WITHOUT_MPI, on_root

# Seconds to wait even for a living holder, since the ranks of a killed job can outlive their launcher by one or two.
_PATIENCE = 4.0
_HEARTBEAT_SECONDS = 1.0

_HOLDERS: dict[tuple[int, int], "FolderLock"] = {}
"""The locks that this process holds, by the device and the inode of their folders."""


class FolderLock:
    """The lock on a run's folder, which rank 0 holds. The system frees it when its holder dies."""

    def __init__(self, folder: RunFolder, comm: MPI.Intracomm = WITHOUT_MPI) -> None:
        self._folder, self._comm = folder, comm
        self._held: ExitStack | None = None
        self._created_paths: list[Path] = []
        self._descriptor, self._next_heartbeat = -1, 0.0
        self._dates_seen: set[int] = set()
        """The dates that the file has had while another run held it."""

    def acquire(
        self, seconds: float = 0, say: Callable[[str], None] = print, interrupted: Callable[[], object] = bool
    ) -> None:
        """Make the folder if need be, and lock it. Refuse one that another run holds. Collective.

        A holder that shows no sign of life is waited for, up to `seconds` or until `interrupted()`. `say` tells so.
        """
        path, start, announced = self._folder.path, time.monotonic(), False

        def attempt() -> bool:
            nonlocal announced
            if self._try_to_acquire():
                return True
            if (waited := time.monotonic() - start) > _PATIENCE:
                if self._holder_lives() or waited > seconds or interrupted():
                    raise InputError(
                        f"{path} is in use by another run; wait for it, stop it by making the file "
                        f"{self._folder.stop_request}, or choose another folder"
                    )
                if not announced:
                    say(
                        f"{path} is locked by a run that takes no steps, and whose node may have died; "
                        f"waiting up to {format_duration(seconds)} for the lock"
                    )
                announced = True
            return False

        # One attempt a call, so that the other ranks do not take the wait for a stall.
        while not on_root(self._comm, attempt):
            time.sleep(0.1)

    def show_life(self) -> None:
        """Tell any run that waits for the lock that this one is taking steps. Cheap enough to call at each."""
        if self._held is not None and time.monotonic() >= self._next_heartbeat:
            self._next_heartbeat = time.monotonic() + _HEARTBEAT_SECONDS
            with suppress(OSError):
                os.utime(self._descriptor)

    def release(self) -> None:
        """Unlock the folder, and leave no trace if no run was begun."""
        if self._held is None:
            return
        held, self._held = self._held, None
        with held, suppress(OSError, RunError):
            for path in [] if self._folder.holds_run() else self._created_paths:
                path.rmdir() if path.is_dir() else path.unlink()

    def _holder_lives(self) -> bool:
        # A holder in this very process leaves no date at all.
        return len(self._dates_seen) != 1

    def _try_to_acquire(self) -> bool:
        path = self._folder.path
        try:
            self._created_paths = [each for each in (self._folder.lock, path, *path.parents) if not each.exists()]
            path.mkdir(parents=True, exist_ok=True)
            key = _identity(path.stat())
            if _HOLDERS.setdefault(key, self) is self:
                self._open_and_lock(key)
        except OSError as error:
            raise InputError(
                f"cannot write in {path}: {error.strerror}; choose another folder, or make it writable"
            ) from error
        return self._held is not None

    def _open_and_lock(self, key: tuple[int, int]) -> None:
        with ExitStack() as stack:
            stack.callback(_HOLDERS.pop, key)
            descriptor = os.open(self._folder.lock, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            status = os.fstat(descriptor)
            self._dates_seen.add(status.st_mtime_ns)
            # A holder that began no run removes the file, and a lock on a removed file keeps nobody out.
            with suppress(FileNotFoundError):
                if self._lock(descriptor) and _identity(status) == _identity(self._folder.lock.stat()):
                    self._held, self._descriptor = stack.pop_all(), descriptor

    def _lock(self, descriptor: int) -> bool:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            warnings.warn(
                f"the file system of {self._folder.path} has no locks ({error.strerror}); "
                "start only one run in it at a time",
                PacWarning,
                stacklevel=1,
            )
        return True


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino

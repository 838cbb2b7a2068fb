"""One run at a time in a folder.

The lock is a POSIX record lock, since `flock` stops at the node on GPFS and on some Lustre and NFS mounts. Such a
lock belongs to the process, which gets it twice without complaint and loses it by closing any descriptor of the
file. So the process keeps its own list of folders, and looks there before it opens a lock's file.
"""

import errno
import fcntl
import os
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

from pac_mpi.errors import InputError, PacWarning, RunError
from pac_mpi.io.run_folder import RunFolder

# Seconds to wait for a lock, since the ranks of a killed job can outlive their launcher by one or two.
_PATIENCE = 4.0

_HOLDERS: dict[tuple[int, int], "FolderLock"] = {}
"""The locks that this process holds, by the device and the inode of their folders."""


class FolderLock:
    """The lock on a run's folder, for one rank to use. The system frees it when its holder dies."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._held: ExitStack | None = None
        self._created_paths: list[Path] = []

    def acquire(self) -> None:
        """Make the folder if need be, and lock it. Refuse one that another run holds."""
        path, deadline = self._folder.path, time.monotonic() + _PATIENCE
        try:
            self._created_paths = [each for each in (self._folder.lock, path, *path.parents) if not each.exists()]
            while not self._try_to_acquire():
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{path} is in use by another run; wait for it, stop it by making the file "
                        f"{self._folder.stop_request}, or choose another folder"
                    )
                time.sleep(0.1)
        except OSError as error:
            raise InputError(
                f"cannot write in {path}: {error.strerror}; choose another folder, or make it writable"
            ) from error

    def release(self) -> None:
        """Unlock the folder, and leave no trace if no run was begun."""
        if self._held is None:
            return
        held, self._held = self._held, None
        with held, suppress(OSError, RunError):
            for path in [] if self._folder.holds_run() else self._created_paths:
                path.rmdir() if path.is_dir() else path.unlink()

    def _try_to_acquire(self) -> bool:
        self._folder.path.mkdir(parents=True, exist_ok=True)
        key = _identity(self._folder.path.stat())
        if _HOLDERS.setdefault(key, self) is not self:
            return False
        with ExitStack() as stack:
            stack.callback(_HOLDERS.pop, key)
            descriptor = os.open(self._folder.lock, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            # A holder that began no run removes the file, and a lock on a removed file keeps nobody out.
            with suppress(FileNotFoundError):
                if self._lock(descriptor) and _identity(os.fstat(descriptor)) == _identity(self._folder.lock.stat()):
                    self._held = stack.pop_all()
        return self._held is not None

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
